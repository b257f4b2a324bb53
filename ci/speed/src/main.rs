//! Times Opal's workloads. `docs/performance.md` describes them.

mod analyses;
mod filters;
mod networks;
mod pde;
mod timing;
mod variational;

use clap::Parser;
use opal_core::Result;
use timing::Timing;

type Workload = fn() -> Result<Timing>;

const WORKLOADS: &[(&str, Workload)] = &[
    ("kalman-4", filters::small_kalman),
    ("kalman-100", filters::large_kalman),
    ("unscented-4", filters::unscented),
    ("lorenz96-etkf", filters::lorenz96_etkf),
    ("lorenz96-letkf", filters::lorenz96_letkf),
    ("lorenz63-particles", filters::lorenz63_particles),
    ("etkf-analysis", analyses::etkf),
    ("letkf-analysis", analyses::letkf),
    ("esn-300", networks::fit::<300>),
    ("esn-1600", networks::fit::<1600>),
    ("heat", pde::heat),
    ("heat-rom", pde::reduced),
    ("navier-stokes", pde::navier_stokes),
    ("4dvar-gradient", variational::gradient),
    ("4dvar-lorenz63", variational::lorenz63),
];

/// Times Opal's workloads.
#[derive(Parser)]
struct Arguments {
    /// The workloads to run [default: all]
    #[arg(value_parser = WORKLOADS.iter().map(|(name, _)| *name).collect::<Vec<_>>())]
    names: Vec<String>,
    /// The number of threads
    #[arg(long, default_value_t = 1)]
    threads: usize,
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let Arguments { names, threads } = Arguments::parse();
    opal_core::faer::set_global_parallelism(opal_core::faer::Par::Seq);
    rayon::ThreadPoolBuilder::new().num_threads(threads).build_global()?;
    for (name, workload) in WORKLOADS {
        if names.is_empty() || names.iter().any(|wanted| wanted == name) {
            println!("{name:20} {}", workload()?);
        }
    }
    Ok(())
}
