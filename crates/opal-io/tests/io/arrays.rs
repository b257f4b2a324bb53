//! `.npy` files, against those of another implementation, and dates.

use opal_core::ndarray::{Array2, ShapeBuilder};
use opal_io::{Date, DateOrder, read_npy, write_npy};
use proptest::prelude::*;

fn sample(fortran: bool) -> Array2<f64> {
    Array2::from_shape_fn((3, 5).set_f(fortran), |(row, col)| (10 * row + col) as f64 - 0.5)
}

#[test]
fn both_widths_and_layouts_are_read_and_what_is_written_is_standard() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("array.npy");
    for fortran in [false, true] {
        ndarray_npy::write_npy(&path, &sample(fortran).mapv(|value| value as f32)).unwrap();
        assert_eq!(read_npy(&path).unwrap(), sample(false).into_dyn());
        ndarray_npy::write_npy(&path, &sample(fortran)).unwrap();
        write_npy(&path, read_npy(&path).unwrap().view()).unwrap();
        assert_eq!(ndarray_npy::read_npy::<_, Array2<f64>>(&path).unwrap(), sample(false));
    }
    let header = b"{'descr': '<f8', 'fortran_order': False, 'shape': (99999999999, 99), }\n";
    std::fs::write(&path, [b"\x93NUMPY\x01\x00", &[header.len() as u8, 0][..], header].concat())
        .unwrap();
    assert!(
        read_npy(&path).unwrap_err().to_string().contains("claims the shape [99999999999, 99]")
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1500, ..fixtures::seeded() })]

    #[test]
    fn a_damaged_array_is_refused_or_fits_its_file(place in 0..128_usize, byte: u8, cut in 0..400_usize) {
        let file = tempfile::NamedTempFile::new().unwrap();
        ndarray_npy::write_npy(file.path(), &sample(false)).unwrap();
        let mut bytes = std::fs::read(file.path()).unwrap();
        bytes[place] = byte;
        bytes.truncate(cut);
        std::fs::write(file.path(), &bytes).unwrap();
        prop_assert!(read_npy(file.path()).map_or(true, |array| 4 * array.len() <= bytes.len()));
    }

    #[test]
    fn any_date_that_is_read_is_written_as_itself(text in r"(2020|1|12|31|mar|é|[-/. ,:tz+]|am|19580329){0,10}") {
        if let Ok(date) = Date::parse(&text, DateOrder::DayFirst) {
            prop_assert_eq!(Date::parse(&date.to_string(), DateOrder::Unknown), Ok(date));
        }
    }
}
