//! Each way of saving a table gives the clean file's result, or says which setting decides it.

use crate::Folder;

const CLEAN: &str = "date,flow °\n2020-03-01,1.5\n2020-03-02,\n2020-03-05,2.25\n2020-03-13,-3\n";

fn prepared(table: impl AsRef<[u8]>, time: &str, options: &str) -> Folder {
    let folder = Folder::new();
    folder.write("data.csv", table);
    let head = "state.x = { mean = 0, std = 2, noise = 1 }\nmodel = { kind = 'ode', equations.x = 't' }\nmethod.name = 'kalman'";
    folder.write("experiment.toml", format!("{head}\n[time]\n{time}\n[observations]\nfile = 'data.csv'\ntime = 'date'\nsensors.'flow °' = {{ measures = 'x', std = 1 }}\n{options}"));
    folder
}

#[track_caller]
fn estimates(table: impl AsRef<[u8]>, time: &str, options: &str) -> String {
    let folder = prepared(table, time, options);
    folder.summary();
    folder.read("results/estimates.csv")
}

fn dated(spell: impl Fn(u32) -> String) -> String {
    [1, 2, 5, 13].into_iter().fold(CLEAN.replace(',', "\t"), |table, day| {
        table.replace(&format!("2020-03-{day:02}"), &spell(day))
    })
}

#[test]
fn every_form_gives_the_clean_result() {
    let clean = estimates(CLEAN, "", "");
    assert!(clean.starts_with("time,x_mean,x_std\n2020-03-01,") && clean.contains("\n2020-03-13,"));
    let mut lines: Vec<&str> = CLEAN.lines().collect();
    lines[1..].reverse();
    let texts = [
        format!("\u{feff}{CLEAN}"),
        CLEAN.replace(',', ";").replace('.', ","),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        format!("River flows\n\n{}", CLEAN.replace('\n', "\n\n")),
        CLEAN.replace("date,flow", " Date , FLOW"),
        CLEAN.replace(",\n", ",NA\n"),
        CLEAN.replace(",\n", ",NaN\n"),
        lines.join("\n"),
        dated(|day| format!("{day}/3/2020")),
        dated(|day| format!("03/{day:02}/2020 12:00 AM")),
        dated(|day| format!("{day:02}.03.2020")),
        dated(|day| format!("{day}-Mar-2020")),
        dated(|day| format!("March {day}, 2020")),
        dated(|day| format!("2020/3/{day} 00:00:00")),
        dated(|day| format!("2020-03-{day:02}T01:00:00+01:00")),
    ];
    texts.iter().for_each(|text| assert_eq!(estimates(text, "", ""), clean, "{text}"));
    assert_eq!(
        estimates(
            format!("\u{feff}{CLEAN}")
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect::<Vec<_>>(),
            "",
            ""
        ),
        clean
    );
    assert_eq!(
        estimates(CLEAN.chars().map(|letter| letter as u8).collect::<Vec<_>>(), "", ""),
        clean
    );
    assert_eq!(estimates(CLEAN.replace(",\n", ",-99.9\n"), "", "missing = -99.9"), clean);
    assert_eq!(estimates(dated(|day| format!("202003{day:02}")), "start = 2020-03-01", ""), clean);
}

#[test]
fn an_ambiguous_date_names_its_setting() {
    let table = "date,flow °\n01/03/2020,1\n02/03/2020,2\n";
    prepared(table, "", "").fail(
        "run experiment.toml",
        2,
        &["data.csv", "line 2", "ambiguous", "`day_first`"],
    );
    assert!(
        estimates(table, "", "day_first = true").contains("\n2020-03-02,")
            && estimates(table, "", "day_first = false").contains("\n2020-02-03,")
    );
}

#[test]
fn months_are_counted_by_the_calendar() {
    let monthly = estimates(
        "date,flow °\n2019-12,1\n2020-01,2\n2020-03,4\n",
        "unit = 'months'\nstep = 1\nend = 2020-04-01",
        "",
    );
    let numbered = estimates("date,flow °\n0,1\n1,2\n3,4\n", "step = 1\nend = 4", "");
    let values = |text: &str| {
        text.lines()
            .map(|line| line.split_once(',').expect("cells").1.to_owned())
            .collect::<Vec<_>>()
    };
    assert!(values(&monthly) == values(&numbered) && monthly.contains("\n2020-04-01,"));
}
