//! A matrix file of which each rank reads or writes only its own part.

use std::fs::OpenOptions;
use std::io::{Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;

use opal_core::internal::{Team, check, files};
use opal_core::ndarray::{Array2, ArrayView2, ShapeBuilder};
use opal_core::{Error, Result};

use super::{Header, Source, write_values};

/// A `.npy` file of finite values in rows and columns. A vector counts as one column.
#[doc(hidden)]
pub struct MatrixFile {
    source: Source,
    pub rows: usize,
    pub cols: usize,
}

opal_core::brief_debug!(MatrixFile);

impl MatrixFile {
    pub fn open(path: &Path) -> Result<Self> {
        let source = Source::open(path)?;
        match source.header.shape[..] {
            [rows] => Ok(Self { source, rows, cols: 1 }),
            [rows, cols] => Ok(Self { source, rows, cols }),
            ref shape => {
                Err(source.fault(format!("it has the shape {shape:?}, but needs rows and columns")))
            }
        }
    }

    /// Reads a block that lies inside the matrix, in the file's layout.
    pub fn read(&mut self, rows: Range<usize>, cols: Range<usize>) -> Result<Array2<f64>> {
        let is_fortran = self.source.header.is_fortran;
        let (lines, part, stride) = if is_fortran {
            (cols.clone(), &rows, self.rows)
        } else {
            (rows.clone(), &cols, self.cols)
        };
        let values = if part.len() == stride {
            self.source.read_runs(std::iter::once(lines.start * stride), lines.len() * stride)?
        } else {
            self.source.read_runs(lines.map(|line| line * stride + part.start), part.len())?
        };
        let is_finite = check::all_finite(&values);
        let block = Array2::from_shape_vec((rows.len(), cols.len()).set_f(is_fortran), values)
            .map_err(Error::failed)?;
        match (!is_finite)
            .then(|| block.indexed_iter().find(|(_, value)| !value.is_finite()))
            .flatten()
        {
            Some(((row, col), value)) => Err(self
                .source
                .fault(format!("it has {value} at {:?}", (rows.start + row, cols.start + col)))),
            None => Ok(block),
        }
    }
}

/// Writes a matrix of `cols` columns, of which this rank has those from `first`. A file at `path` is
/// replaced only once every rank has written its part.
#[doc(hidden)]
pub fn write_columns(
    team: &dyn Team,
    path: &Path,
    own: ArrayView2<'_, f64>,
    (first, cols): (usize, usize),
) -> Result<()> {
    let header = Header::of_floats(&[own.nrows(), cols]);
    let write = |name: &[u8]| {
        let name = team.gather(&name.iter().copied().map(f64::from).collect::<Vec<_>>())?;
        let name: String = name[0].iter().map(|&byte| char::from(byte as u8)).collect();
        let attempt = || {
            let mut file = OpenOptions::new().write(true).open(path.with_file_name(name))?;
            if team.rank() == 0 {
                file.write_all(&header)?;
            }
            for (row, values) in own.rows().into_iter().enumerate() {
                file.seek(SeekFrom::Start((header.len() + 8 * (row * cols + first)) as u64))?;
                write_values(&mut file, values.iter())?;
            }
            file.sync_all()
        };
        attempt().map_err(|cause| files::unwritten(path, &cause))?;
        team.sum(&mut [0.0])
    };
    if team.rank() > 0 {
        return write(&[]);
    }
    let unfinished = files::Unfinished::create(path)?;
    write(unfinished.name().as_encoded_bytes())?;
    unfinished.finish()
}
