//! Running a command on all ranks, if it was started by `mpirun`.

use std::process::ExitCode;

use opal_core::Result;
use opal_core::internal::{Alone, Team};

use crate::conclude;

/// What the launchers of Open MPI, MPICH and Slurm set for each process.
const RANK: [&str; 3] = ["OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK"];

#[cfg(feature = "mpi")]
pub fn on_all_ranks(work: impl FnOnce(&dyn Team) -> Result<String>) -> ExitCode {
    if RANK.iter().all(|name| std::env::var_os(name).is_none()) {
        return conclude(work(&Alone), true);
    }
    match opal_mpi::World::start() {
        // Rank 0 speaks before MPI ends: after that, another rank's exit may kill it.
        Ok(world) => conclude(world.together(|| work(&world)), world.rank() == 0),
        Err(cause) => conclude(Err(cause), true),
    }
}

#[cfg(not(feature = "mpi"))]
pub fn on_all_ranks(work: impl FnOnce(&dyn Team) -> Result<String>) -> ExitCode {
    if RANK.iter().any(|name| std::env::var_os(name).is_some_and(|rank| rank != "0")) {
        let reason = "this opal was built without MPI; install it with `--features mpi`";
        return conclude(Err(opal_core::Error::refused("a run on several ranks", reason)), true);
    }
    conclude(work(&Alone), true)
}
