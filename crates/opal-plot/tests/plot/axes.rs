//! Ranges and tick labels.

use opal_plot::Panel;

use crate::{panel, svg, texts};

fn rising(low: f64, high: f64) -> Panel {
    panel().line("", [0.0, 1.0], [low, high])
}

fn y_ticks(panel: Panel) -> String {
    let svg = svg(panel);
    let labels = svg.split("<text ").filter(|text| text.contains(r#"text-anchor="end""#));
    labels.map(|text| text.split(['>', '<']).nth(1).unwrap()).collect::<Vec<_>>().join(" ")
}

#[test]
fn ticks_are_readable_at_any_size() {
    for (low, high, expected) in [
        (0.0, 1.0, "0.0 0.2 0.4 0.6 0.8 1.0"),
        (-1e-8, 1e-8, "−1e−8 −5e−9 0 5e−9 1e−8"),
        (0.0, 2e8, "0 5e7 1e8 1.5e8 2e8"),
        (1900.0, 1920.0, "1900 1905 1910 1915 1920"),
        (1e8, 1e8 + 2.0, "100000000.0 100000000.5 100000001.0 100000001.5 100000002.0"),
        (5.0, 5.0, "4.6 4.8 5.0 5.2 5.4"),
        (0.0, 0.0, "−1.0 −0.5 0.0 0.5 1.0"),
    ] {
        assert_eq!(y_ticks(rising(low, high)), expected);
    }
}

#[test]
fn log_ticks_suit_the_number_of_decades() {
    for (low, high, expected) in [
        (1e-16, 1.0, "1e−15 1e−10 1e−5 1e0"),
        (0.01, 10.0, "0.01 0.1 1 10"),
        (1.0, 20.0, "1 2 5 10 20"),
        (2.0, 6.0, "2 3 4 5 6"),
    ] {
        assert_eq!(y_ticks(rising(low, high).log_y()), expected);
    }
}

#[test]
fn the_y_axis_fits_what_the_x_range_shows() {
    let panel = panel().line("", [0.0, 1.0, 2.0], [1e6, 10.0, 30.0]).x_range(1.0, 2.0);
    assert_eq!(y_ticks(panel), "10 15 20 25 30");
}

#[test]
fn ranks_and_counts_have_whole_ticks() {
    let svg = svg(Panel::rank_histogram(&[1, 2]));
    assert_eq!(texts(&svg), ["0", "1", "0", "1", "2", "flat", "rank", "count"]);
}

#[test]
fn extreme_values_give_finite_pictures() {
    let sizes = [-1e300, -1.0, 0.0, 5e-324, 1e-300, 1.0, 1.0 + f64::EPSILON, 1e300];
    for (low, high) in sizes.into_iter().flat_map(|low| sizes.map(|high| (low, high))) {
        let values = [low, high];
        let estimate = panel().estimate("", values, values, values.map(f64::abs));
        let mut panels = vec![estimate.clone(), panel().density("", values)];
        if low < high {
            panels.push(rising(-1e300, 1e300).x_range(low, high).y_range(low, high));
        }
        if low > 0.0 && high > 0.0 {
            panels.push(estimate.log_x().log_y());
        }
        for svg in panels.into_iter().map(svg) {
            assert!(!svg.contains("NaN") && !svg.contains("inf"), "{low:e} {high:e}");
        }
    }
}
