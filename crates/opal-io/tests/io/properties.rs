//! Properties over generated files.

use opal_io::{Table, TableOptions};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use crate::values;

/// Whatever is accepted has whole columns, and no infinite values.
fn check_if_accepted(table: opal_io::Result<Table>) {
    let Ok(table) = table else { return };
    for name in table.names() {
        if let Ok(cells) = table.text(name) {
            assert_eq!(cells.len(), table.len());
        }
        if let Ok(series) = table.timed_rows(name, &[name]) {
            assert_eq!(series.rows().len(), table.len());
            assert!(series.times().is_sorted());
            assert!(series.times().iter().all(|time| time.is_finite()));
        }
    }
}

fn finite() -> impl Strategy<Value = f64> {
    use proptest::num::f64::{NEGATIVE, NORMAL, POSITIVE, SUBNORMAL, ZERO};
    prop_oneof![POSITIVE | NEGATIVE | NORMAL | SUBNORMAL | ZERO, -1e4..1e4]
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn arbitrary_bytes_never_panic(bytes in vec(any::<u8>(), 0..200)) {
        check_if_accepted(Table::from_bytes(bytes));
    }

    #[test]
    fn table_like_text_never_panics(text in "[-0-3a,,;;.\"\t\n\n\r é−\u{a0}#]{0,40}") {
        check_if_accepted(Table::from_bytes(&text));
        check_if_accepted(TableOptions::new().separator(' ').header_line(1).read_bytes(&text));
    }

    #[test]
    fn numbers_round_trip(
        rows in vec((finite(), proptest::option::of(finite())), 1..12),
        (separator, mark) in select(&[(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ",")]),
        end in select(&["\n", "\r\n", "\r"]),
        title in select(&["", "Run 7\n", "Run 7, repeated\n\n"]),
        missing in select(&["", "NA"]),
    ) {
        let spell = |value: f64| format!("{value:?}").replace('.', mark);
        let mut text = format!("{title}t{separator}x{end}");
        for &(t, x) in &rows {
            text += &format!("{}{separator}{}{end}", spell(t), x.map_or(missing.into(), spell));
        }
        let table = Table::from_bytes(&text).unwrap();
        let (t, x): (Vec<_>, Vec<_>) = rows.into_iter().unzip();
        prop_assert_eq!(table.column("t").unwrap(), t);
        prop_assert_eq!(values(&table, "x"), x);
    }

    #[test]
    fn quoted_text_round_trips(notes in vec("[a-cé\",;]([a-c\",; \t\n]{0,6}[a-c\"])?", 1..8)) {
        let mut text = "t,note\n".to_owned();
        for (row, note) in notes.iter().enumerate() {
            text += &format!("{row},\"{}\"\n", note.replace('"', "\"\""));
        }
        let table = Table::from_bytes(&text).unwrap();
        prop_assert_eq!(table.text("note").unwrap(), notes);
    }
}
