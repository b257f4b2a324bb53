//! Each test starts itself again under `mpirun`, and compares with one process on every rank.

mod failures;
mod members;
mod state;

use std::process::Output;

use opal_core::Result;
use opal_mpi::World;

const ON_A_RANK: &str = "OPAL_TEST_ON_A_RANK";

/// On a rank, runs `body`. Otherwise starts the test of this name on each number of ranks.
fn launch(name: &str, ranks: &[usize], body: fn(World) -> Result<()>) -> Vec<(usize, Output)> {
    if std::env::var_os(ON_A_RANK).is_some() {
        body(World::start().expect("MPI")).expect("the test's body");
        return Vec::new();
    }
    let run = |&ranks: &usize| {
        let mut command = fixtures::mpirun(ranks, std::env::current_exe().expect("this program"));
        let output = command.args(["--exact", name, "--nocapture"]).env(ON_A_RANK, "1").output();
        (ranks, output.expect("mpirun is installed"))
    };
    ranks.iter().map(run).collect()
}

/// Asserts that `body` passes on every rank.
fn on_ranks(name: &str, ranks: &[usize], body: fn(World) -> Result<()>) {
    for (ranks, output) in launch(name, ranks, body) {
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert!(
            output.status.success() && text.matches(" 1 passed").count() == ranks,
            "{ranks}: {text}"
        );
    }
}
