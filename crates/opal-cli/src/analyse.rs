//! `opal analyse`.

use std::path::{Path, PathBuf};

use opal_core::faer::MatMut;
use opal_core::internal::check;
use opal_core::ndarray::{Array2, Axis, Ix2};
use opal_core::{Covariance, Error, Observation, Result};
use opal_filters::{Distance, EnsembleKalman, Localisation};
use opal_io::{Table, read_npy, write_npy};

use crate::bad_table;
use crate::experiment::TAPERS;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  opal analyse --ensemble forecast.npy --observations obs.csv --method etkf --out analysis.npy
  opal analyse --ensemble forecast.npy --observations obs.csv --method letkf --out analysis.npy \\
               --coordinates xy.npy --radius 5 --inflation 1.05")]
pub struct Arguments {
    /// The forecast, of shape (members, n)
    #[arg(long, value_name = "NPY")]
    ensemble: PathBuf,
    /// A table of `index` (from 0), `value` and `std`
    #[arg(long, value_name = "CSV")]
    observations: PathBuf,
    /// Where to write the analysis, in the forecast's shape
    #[arg(long, value_name = "NPY")]
    out: PathBuf,
    #[arg(long, value_parser = ["etkf", "denkf", "enkf", "letkf"])]
    method: String,
    /// Multiplies every forecast deviation first
    #[arg(long, default_value_t = 1.0, value_name = "F")]
    inflation: f64,
    /// Seeds the EnKF's perturbations; give each cycle its own
    #[arg(long, default_value_t = 0, value_name = "N")]
    seed: u64,
    /// [default: all cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// Each member's predicted readings, of shape (members, m). The table's columns other than `value`
    /// and `std` are then the readings' coordinates
    #[arg(long, value_name = "NPY")]
    predicted: Option<PathBuf>,
    /// The variables' locations, of shape (n, dimensions)
    #[arg(long, value_name = "NPY", requires = "radius")]
    coordinates: Option<PathBuf>,
    /// The taper's support, inclusive
    #[arg(long, value_name = "R", requires = "coordinates", required_if_eq("method", "letkf"))]
    radius: Option<f64>,
    /// [default: gaspari-cohn]
    #[arg(long, requires = "radius", value_parser = TAPERS.map(|taper| taper.0))]
    taper: Option<String>,
    /// The period of each dimension, or one for all; `inf` leaves one open
    #[arg(long, value_name = "P[,P]", requires = "radius", value_delimiter = ',')]
    period: Vec<f64>,
}

/// A matrix of finite values. A vector becomes one column.
pub fn read_matrix(path: &Path) -> Result<Array2<f64>> {
    let array = read_npy(path)?;
    let shape = array.shape().to_vec();
    let matrix = if shape.len() == 1 { array.insert_axis(Axis(1)) } else { array }
        .into_dimensionality::<Ix2>()
        .ok()
        .filter(|matrix| !matrix.is_empty());
    let matrix = matrix.ok_or_else(|| {
        Error::invalid(
            path.display(),
            format!("it has the shape {shape:?}, but needs rows and columns"),
        )
    })?;
    match matrix.indexed_iter().find(|(_, value)| !value.is_finite()) {
        Some((place, value)) => {
            Err(Error::invalid(path.display(), format!("it has {value} at {place:?}")))
        }
        None => Ok(matrix),
    }
}

/// A view with a column for each row of `matrix`, whichever its layout.
fn by_members(matrix: &mut Array2<f64>) -> MatMut<'_, f64> {
    let ((members, len), standard) = (matrix.dim(), matrix.is_standard_layout());
    let values = matrix.as_slice_memory_order_mut().expect("an owned array is contiguous");
    if standard {
        MatMut::from_column_major_slice_mut(values, len, members)
    } else {
        MatMut::from_row_major_slice_mut(values, len, members)
    }
}

fn inflate(members: &mut Array2<f64>, factor: f64) {
    if let Some(mean) = (factor != 1.0).then(|| members.mean_axis(Axis(0))).flatten() {
        members.zip_mut_with(&mean, |value, mean| *value = mean + factor * (*value - mean));
    }
}

pub fn analyse(arguments: &Arguments) -> Result<String> {
    crate::use_threads(arguments.threads)?;
    check::positive("--inflation", arguments.inflation)?;
    let (mut members, table) = (
        read_matrix(&arguments.ensemble)?,
        Table::read(&arguments.observations).map_err(bad_table)?,
    );
    let ((count, len), values) = (members.dim(), table.column("value").map_err(bad_table)?);
    let column = |name: &str, wanted: &str, test: &dyn Fn(usize, f64) -> bool| {
        let column = table.column(name).map_err(bad_table)?;
        match (0..column.len()).find(|&row| !test(row, column[row])) {
            Some(row) => Err(Error::invalid(
                table.place(row, name).map_err(bad_table)?,
                format!("must be {wanted}, found {}", column[row]),
            )),
            None => Ok(column),
        }
    };
    let std = column("std", "at least 0", &|row, std| {
        std >= 0.0 || (std.is_nan() && values[row].is_nan())
    })?;
    let observation = Observation::new(
        0.0,
        &values,
        Covariance::from_std(std.iter().map(|std| std.max(0.0)).collect::<Vec<_>>())?,
    )?;

    let mut indices = Vec::new();
    let mut predicted = match &arguments.predicted {
        Some(path) => read_matrix(path)?,
        None => {
            let is_index =
                |_, index: f64| index.fract() == 0.0 && (0.0..len as f64).contains(&index);
            indices = column("index", &format!("a whole number from 0 to {}", len - 1), &is_index)?
                .into_iter()
                .map(|index| index as usize)
                .collect();
            Array2::from_shape_fn((count, indices.len()), |(member, row)| {
                members[(member, indices[row])]
            })
        }
    };
    check::size("members of --predicted", count, predicted.nrows())?;
    check::size(
        "columns of --predicted, one for each observation",
        values.len(),
        predicted.ncols(),
    )?;
    [&mut members, &mut predicted]
        .into_iter()
        .for_each(|members| inflate(members, arguments.inflation));

    let method = match &arguments.method[..] {
        "enkf" => EnsembleKalman::stochastic(count).seed(arguments.seed),
        "denkf" => EnsembleKalman::deterministic(count),
        _ => EnsembleKalman::square_root(count),
    };
    let innovation =
        match arguments.coordinates.as_ref().zip(arguments.radius).filter(|_| !values.is_empty()) {
            None => method.analyse(
                by_members(&mut members),
                by_members(&mut predicted).as_ref(),
                &observation,
            )?,
            Some((path, radius)) => {
                let sites = read_matrix(path)?;
                check::size(&format!("rows of {}", path.display()), len, sites.nrows())?;
                let mut sensors: Vec<Vec<f64>> =
                    indices.iter().map(|&index| sites.row(index).to_vec()).collect();
                if arguments.predicted.is_some() {
                    let names: Vec<&String> = table
                        .names()
                        .iter()
                        .filter(|name| {
                            !["value", "std", "index", ""].contains(&&name.to_lowercase()[..])
                        })
                        .collect();
                    check::size(
                        &format!("the table's coordinate columns {names:?}"),
                        sites.ncols(),
                        names.len(),
                    )?;
                    let axes = names
                        .iter()
                        .map(|name| column(name, "a number", &|_, value| value.is_finite()))
                        .collect::<Result<Vec<_>>>()?;
                    sensors = (0..values.len())
                        .map(|row| axes.iter().map(|axis| axis[row]).collect())
                        .collect();
                }
                let taper = TAPERS
                    .iter()
                    .find(|known| Some(known.0) == arguments.taper.as_deref())
                    .unwrap_or(&TAPERS[0])
                    .1;
                let localisation = Localisation::new(taper, radius)
                    .distance(distance(&arguments.period, sites.ncols()));
                let localisation = localisation
                    .variables(sites.rows().into_iter().map(|site| site.to_vec()))
                    .sensors(sensors);
                method.analyse_locally(
                    by_members(&mut members),
                    by_members(&mut predicted).as_ref(),
                    &observation,
                    &localisation,
                )?
            }
        };
    write_npy(&arguments.out, members.view().into_dyn())?;
    let used = innovation.degrees_of_freedom;
    Ok(format!(
        "{count} members of {len} variables, {used} readings, NIS {:.3}\n",
        innovation.normalised_square / used.max(1) as f64
    ))
}

/// No periods mean straight lines, and one holds for every dimension.
pub fn distance(periods: &[f64], dimensions: usize) -> Distance {
    match periods {
        [] => Distance::Euclidean,
        [period] => Distance::Periodic(vec![*period; dimensions]),
        _ => Distance::Periodic(periods.to_vec()),
    }
}
