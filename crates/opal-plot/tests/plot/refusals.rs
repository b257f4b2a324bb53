//! Errors name the panel and the series.

use opal_plot::{Figure, Panel};

use crate::panel;

const X: [f64; 2] = [1.0, 2.0];

#[test]
fn bad_panels_are_explained() {
    let good = || panel().line("a", X, X);
    for (bad, expected) in [
        (good().line("b", X, [1.0]), "\"b\": 2 x values but 1 y values"),
        (good().estimate("b", X, X, [1.0]), "\"b\": 2 x values but 1 standard deviations"),
        (good().estimate("b", X, X, [1.0, -1.0]), "\"b\": -1.0 at index 1 is a negative"),
        (good().line("b", X, [1.0, f64::INFINITY]), "\"b\": inf at index 1"),
        (good().line("b", X, [0.0, 1.0]).log_y(), "\"b\": 0.0 at index 0 is not positive"),
        (good().density("b", [-1.0]).log_x(), "\"b\": -1.0 at index 0 is not positive"),
        (good().x_range(2.0, 1.0), "x range 2.0 to 1.0"),
        (good().y_range(0.0, f64::NAN), "y range 0.0 to NaN"),
        (good().y_range(0.0, 1.0).log_y(), "y range 0.0 to 1.0"),
        (panel(), "no points"),
        (panel().density("b", [f64::NAN]), "no points to draw; its series are [\"b\"]"),
        (Panel::rank_histogram(&[]), "no points"),
    ] {
        let message = Figure::new().panel(good()).panel(bad).to_svg().unwrap_err().to_string();
        assert!(message.starts_with("figure: panel 2") && message.contains(expected), "{message}");
    }
}

#[test]
fn a_figure_needs_panels_and_columns() {
    assert!(Figure::new().to_svg().unwrap_err().to_string().contains("no panels"));
    let figure = Figure::new().panel(panel().truth(X, X));
    assert!(figure.columns(0).to_svg().unwrap_err().to_string().contains("one column"));
}
