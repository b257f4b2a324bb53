//! Each way of saving a table gives the clean file's result.

use opal_io::{Table, TableOptions};

use crate::values;

#[track_caller]
fn assert_reads_as_clean(options: &TableOptions, bytes: impl AsRef<[u8]>) {
    let shown = String::from_utf8_lossy(bytes.as_ref());
    let table = options.read_bytes(&bytes).unwrap_or_else(|error| panic!("{shown:?}: {error}"));
    assert_eq!(values(&table, "t"), [Some(1.0), Some(2.0), Some(3.0)], "{shown:?}");
    assert_eq!(values(&table, "°c"), [Some(1.5), None, Some(-2.25)], "{shown:?}");
}

#[track_caller]
fn assert_all_read_as_clean(texts: &[&str]) {
    for text in texts {
        assert_reads_as_clean(&TableOptions::new(), text);
    }
}

const CLEAN: &str = "t,°C\n1,1.5\n2,\n3,-2.25\n";

#[test]
fn encodings() {
    let options = TableOptions::new();
    for text in [CLEAN.to_owned(), format!("\u{feff}{CLEAN}")] {
        assert_reads_as_clean(&options, &text);
        for to_bytes in [u16::to_le_bytes, u16::to_be_bytes] {
            let bytes: Vec<u8> = text.encode_utf16().flat_map(to_bytes).collect();
            assert_reads_as_clean(&options, bytes);
        }
    }
    assert_reads_as_clean(&options, b"t,\xB0C\n1,1.5\n2,\n3,-2.25\n");
}

#[test]
fn separators_and_decimal_commas() {
    assert_all_read_as_clean(&[
        "t;°C\n1;1.5\n2;\n3;-2.25",
        "t;°C\n1;1,5\n2;\n3;-2,25",
        "t\t°C\n1,0\t1,5\n2,0\t\n3,0\t-2,25",
        "t|°C\n1|1.5\n2|\n3|-2.25",
        "t,°C\n1,\"1,5\"\n2,\n3,\"-2,25\"",
        "sep=;\nt;°C\n1;1,5\n2;\n3;-2,25",
        "t;°C;site, town\n1;1,5;a\n2;;b, c\n3;-2,25;d",
    ]);
    let spaces = TableOptions::new().separator(' ');
    assert_reads_as_clean(&spaces, "  t   °C\n  1  1.5 \n  2   NA\n  3 -2.25\n");
}

#[test]
fn line_ends_and_blank_rows() {
    for end in ["\r\n", "\r", "\r\r\n", "\n\n", "\n , \n"] {
        assert_all_read_as_clean(&[&CLEAN.replace('\n', end)]);
    }
    assert_all_read_as_clean(&[&format!("{CLEAN}\u{1a}")]);
}

#[test]
fn titles() {
    for title in [
        "Temperatures\n",
        "Temperatures,\n,\n",
        "Oslo, Norway\n\n",
        "Oslo, Norway, 2024\n",
        "2024\n",
        "Station,12\nHeight,94\n",
        "# made by a logger, v2\n# rate, 10\n",
        "The \"north; south\" run\n",
    ] {
        assert_all_read_as_clean(&[&format!("{title}{CLEAN}")]);
    }
}

#[test]
fn padding_quotes_and_empty_columns() {
    assert_all_read_as_clean(&[
        " T , °c \n 1 , 1.5\n 2 ,  \n 3 ,\u{a0}-2.25\n",
        "\"t\", \"°C\"\n\"1\", \"1.5\" \n\"2\", \"\"\n\"3\", \"-2.25\"\n",
        "t,\t°C\n1,\t1.5\n2,\t\n3,\t-2.25\n",
        "t,°C,,\n1,1.5,,\n2,,,\n3,-2.25,,\n",
        "t,°C\n1,1.5,\n2,,\n3,-2.25,\n",
        ",t,°C\n0,1,1.5\n1,2,\n2,3,-2.25\n",
    ]);
}

#[test]
fn missing_markers() {
    let with_marker = |marker| CLEAN.replace("2,\n", &format!("2,{marker}\n"));
    for marker in ["NA", "nan", "#N/A", "NULL"] {
        assert_all_read_as_clean(&[&with_marker(marker)]);
    }
    let options = TableOptions::new().missing(["-999", "lost"]);
    for marker in ["-999", "-999.00", "Lost", "NA"] {
        assert_reads_as_clean(&options, with_marker(marker));
    }
}

#[test]
fn first_rows_without_numbers_are_data() {
    for text in ["t,x\nNA,NA\n1,2\n", "t,x\nstart,\n1,2\n", "t,x\nstart,NA\nend,2\n"] {
        assert_eq!(values(&Table::from_bytes(text).unwrap(), "x"), [None, Some(2.0)]);
    }
}

#[test]
fn names_may_be_numbers() {
    let table = Table::from_bytes("Depths\ntime,10,20\n0,4,5\n1,6,7\n").unwrap();
    assert_eq!(table.column("20").unwrap(), [5.0, 7.0]);
}

#[test]
fn exact_spelling_tells_names_apart() {
    let table = Table::from_bytes("t,T\n1,20\n").unwrap();
    assert_eq!(table.column("t").unwrap(), [1.0]);
    assert_eq!(table.column("T").unwrap(), [20.0]);
}

#[test]
fn a_header_alone_is_an_empty_table() {
    let table = Table::from_bytes("t,x\n").unwrap();
    assert_eq!(table.names(), ["t", "x"]);
    assert!(table.is_empty());
}

#[test]
fn an_unclosed_quote_hides_no_rows() {
    let table = Table::from_bytes("t,note\n1,\"open\n2,5\" pipe\n3,\"a \"\"b\"\"\nc\"\n").unwrap();
    assert_eq!(table.text("note").unwrap(), ["\"open", "5\" pipe", "a \"b\"\nc"]);
}
