//! NumPy's array files. A header is believed only as far as the file's size bears it out.

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::Path;

use opal_core::internal::{check, files};
use opal_core::ndarray::{ArrayD, ArrayViewD, IxDyn, ShapeBuilder};
use opal_core::{Error, Result};

const MAGIC: &[u8] = b"\x93NUMPY";
const LONGEST_HEADER: usize = 1 << 16;

/// Reads an array of floats or integers of four or eight bytes, in either byte order. It keeps the
/// file's C or Fortran layout.
pub fn read_npy(path: impl AsRef<Path>) -> Result<ArrayD<f64>> {
    let path = path.as_ref();
    let opened =
        File::open(path).and_then(|file| Ok((file.metadata()?.len(), BufReader::new(file))));
    let (size, mut file) = opened
        .map_err(|cause| Error::invalid(path.display(), format!("cannot read it: {cause}")))?;
    decode(&mut file, size).map_err(|reason| Error::invalid(path.display(), reason))
}

fn decode(file: &mut impl Read, size: u64) -> Result<ArrayD<f64>, String> {
    let mut fill =
        |bytes: &mut [u8]| file.read_exact(bytes).map_err(|_| "it is truncated".to_owned());
    let (mut start, mut length) = ([0; 8], [0; 4]);
    if fill(&mut start).is_err() || !start.starts_with(MAGIC) || !(1..=3).contains(&start[6]) {
        return Err("it is not a .npy file".to_owned());
    }
    let length_bytes = if start[6] == 1 { 2 } else { 4 };
    fill(&mut length[..length_bytes])?;
    let mut header = vec![0; (u32::from_le_bytes(length) as usize).min(LONGEST_HEADER)];
    fill(&mut header)?;
    let (kind, fortran, shape) =
        parse_header(&String::from_utf8_lossy(&header)).ok_or("its header is damaged")?;
    let convert: fn([u8; 8]) -> f64 = match kind.get(1..) {
        Some("f8") => f64::from_le_bytes,
        Some("i8") => |bytes| i64::from_le_bytes(bytes) as f64,
        Some("f4") => |[a, b, c, d, ..]| f32::from_le_bytes([a, b, c, d]).into(),
        Some("i4") => |[a, b, c, d, ..]| i32::from_le_bytes([a, b, c, d]).into(),
        _ => {
            return Err(format!(
                "its type `{kind:.20}` is not supported; save it as float64 or float32"
            ));
        }
    };
    let (width, left) = (
        if kind.ends_with('8') { 8 } else { 4 },
        size.saturating_sub((8 + length_bytes + header.len()) as u64),
    );
    if shape.iter().try_fold(width as u64, |bytes, &len| bytes.checked_mul(len as u64))
        != Some(left)
    {
        return Err(format!(
            "it is truncated or damaged: it claims the shape {shape:?}, but has {left} bytes of data"
        ));
    }

    let (count, mut buffer) = (left as usize / width, vec![0; 1 << 16]);
    check::fits_memory("array", count, 1).map_err(|cause| cause.to_string())?;
    let mut values = Vec::with_capacity(count);
    while values.len() < count {
        let chunk = &mut buffer[..((count - values.len()) * width).min(1 << 16)];
        fill(chunk)?;
        values.extend(chunk.chunks_exact_mut(width).map(|bytes| {
            if kind.starts_with('>') {
                bytes.reverse();
            }
            convert(std::array::from_fn(|index| bytes.get(index).copied().unwrap_or(0)))
        }));
    }
    ArrayD::from_shape_vec(IxDyn(&shape).set_f(fortran), values)
        .map_err(|_| format!("its shape {shape:?} is impossible"))
}

/// The type, whether the layout is Fortran's, and the shape.
fn parse_header(header: &str) -> Option<(String, bool, Vec<usize>)> {
    let header = header.replace('"', "'").replace(' ', "");
    let after = |key: &str| header.split_once(&format!("'{key}':")).map(|parts| parts.1);
    let kind = after("descr")?
        .strip_prefix('\'')?
        .split_once('\'')
        .filter(|(kind, _)| kind.starts_with(['<', '>', '|', '=']))?
        .0;
    let fortran = [("True", true), ("False", false)]
        .into_iter()
        .find(|(word, _)| after("fortran_order").is_some_and(|rest| rest.starts_with(word)))?
        .1;
    let lengths = after("shape")?.strip_prefix('(')?.split_once(')')?.0.split_terminator(',');
    Some((
        kind.to_owned(),
        fortran,
        lengths.map(|len| len.trim_end_matches('L').parse().ok()).collect::<Option<_>>()?,
    ))
}

/// Writes an array of eight-byte floats in C order. A file at `path` is replaced only by a whole one.
pub fn write_npy(path: impl AsRef<Path>, array: ArrayViewD<'_, f64>) -> Result<()> {
    let shape: String = array.shape().iter().map(|len| format!("{len}, ")).collect();
    let text = format!("{{'descr': '<f8', 'fortran_order': False, 'shape': ({shape}), }}");
    let header = format!("{text:width$}\n", width = (text.len() + 11).next_multiple_of(64) - 11);
    files::replace(path.as_ref(), |out| {
        out.write_all(
            &[MAGIC, &[1, 0], &(header.len() as u16).to_le_bytes(), header.as_bytes()].concat(),
        )?;
        array.iter().try_for_each(|value| out.write_all(&value.to_le_bytes()))
    })
}
