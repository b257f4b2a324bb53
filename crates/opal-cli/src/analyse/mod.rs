//! `opal analyse`.

mod readings;

use std::path::{Path, PathBuf};

use opal_core::faer::MatMut;
use opal_core::internal::{Team, check, share};
use opal_core::ndarray::{Array2, Axis};
use opal_core::{Error, Result};
use opal_filters::{Distance, EnsembleKalman, Localisation, Part};
use opal_io::{MatrixFile, write_columns};

use crate::experiment::TAPERS;
use readings::Readings;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  opal analyse --ensemble forecast.npy --observations obs.csv --method etkf --out analysis.npy
  opal analyse --ensemble forecast.npy --observations obs.csv --method letkf --out analysis.npy \\
               --coordinates xy.npy --radius 5 --inflation 1.05
  mpirun -n 4 opal analyse ...   (built with the feature `mpi`: each rank takes a share of the variables)")]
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
    let mut file = MatrixFile::open(path)?;
    check::at_least(&format!("values in {}", path.display()), file.rows * file.cols, 1)?;
    file.read(0..file.rows, 0..file.cols)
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

pub fn analyse(arguments: &Arguments, team: &dyn Team) -> Result<String> {
    crate::use_threads(arguments.threads)?;
    check::positive("--inflation", arguments.inflation)?;
    let (mut file, readings) =
        (MatrixFile::open(&arguments.ensemble)?, Readings::read(&arguments.observations)?);
    let (count, len) = (file.rows, file.cols);
    if count < 2 || len == 0 {
        let reason =
            format!("it has {count} members of {len} variables, but needs at least 2 of 1");
        return Err(Error::invalid(arguments.ensemble.display(), reason));
    }
    let own = share(len, team.rank(), team.ranks());
    let mut members = file.read(0..count, own.clone())?;

    let (rows, indices, mut predicted) = match &arguments.predicted {
        Some(path) => {
            let (mut file, rows) =
                (MatrixFile::open(path)?, share(readings.len(), team.rank(), team.ranks()));
            check::size("members of --predicted", count, file.rows)?;
            check::size(
                "columns of --predicted, one for each observation",
                readings.len(),
                file.cols,
            )?;
            (rows.clone().collect(), None, file.read(0..count, rows)?)
        }
        None => {
            let (rows, indices) = readings.of_variables(&own, len)?;
            let predicted = Array2::from_shape_fn((count, rows.len()), |(member, row)| {
                members[(member, indices[row])]
            });
            (rows, Some(indices), predicted)
        }
    };
    let mut localisation = None;
    if let Some((path, radius)) = arguments.coordinates.as_ref().zip(arguments.radius) {
        let mut file = MatrixFile::open(path)?;
        check::size(&format!("rows of {}", path.display()), len, file.rows)?;
        let sites = file.read(own.clone(), 0..file.cols)?;
        let sensors = match indices {
            Some(indices) => indices.into_iter().map(|index| sites.row(index).to_vec()).collect(),
            None => readings.coordinates(&rows, file.cols)?,
        };
        let taper = TAPERS.iter().find(|known| Some(known.0) == arguments.taper.as_deref());
        let near = Localisation::new(taper.unwrap_or(&TAPERS[0]).1, radius)
            .distance(distance(&arguments.period, file.cols));
        localisation = Some(
            near.variables(sites.rows().into_iter().map(|site| site.to_vec())).sensors(sensors),
        );
    }
    let (observation, places) = readings.observation(&rows)?;
    drop(readings);

    inflate(&mut members, arguments.inflation);
    inflate(&mut predicted, arguments.inflation);
    let method = match &arguments.method[..] {
        "enkf" => EnsembleKalman::stochastic(count).seed(arguments.seed),
        "denkf" => EnsembleKalman::deterministic(count),
        _ => EnsembleKalman::square_root(count),
    };
    let predicted = by_members(&mut predicted);
    let part = Part {
        members: by_members(&mut members),
        predicted: predicted.as_ref(),
        observation: &observation,
        places: Some(&places),
        localisation: localisation.as_ref(),
    };
    let innovation = method.analyse_part(team, part)?;
    write_columns(team, &arguments.out, members.view(), (own.start, len))?;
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
