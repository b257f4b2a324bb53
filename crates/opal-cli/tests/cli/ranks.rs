use std::process::Output;

use fixtures::{mpirun, relative_gap};
use opal_core::ndarray::{Array2, ShapeBuilder};
use opal_core::{Random, Result};
use opal_io::{read_npy, write_npy};

use crate::Folder;

const FILES: &str = "analyse --ensemble in.npy --observations obs.csv";

fn on_ranks(folder: &Folder, ranks: usize, options: &str) -> Output {
    let mut command = mpirun(ranks, env!("CARGO_BIN_EXE_opal"));
    command.args(format!("{FILES} --out split.npy {options}").split_whitespace());
    command.current_dir(folder.path("")).output().expect("mpirun is installed")
}

#[test]
fn any_number_of_ranks_gives_the_result_of_one_process() -> Result<()> {
    let (folder, random) = (Folder::new(), &mut Random::new(1, "test"));
    let mut save = |name: &str, shape: (usize, usize), fortran: bool| {
        let matrix = Array2::from_shape_simple_fn(shape.set_f(fortran), || random.normal());
        ndarray_npy::write_npy(folder.path(name), &matrix).expect("a written file");
    };
    save("hx.npy", (8, 20), false);
    save("xy.npy", (50, 1), false);
    // Out of order, and none of the last third of the variables.
    let rows: String =
        (0..20).map(|row| format!("{},{},0.5,{}\n", 7 * row % 30, row % 3, row % 5 - 2)).collect();
    folder.write("obs.csv", format!("index,value,std,x\n{}", rows.replacen("14,2,", "14,NA,", 1)));

    let cases = [
        ("--method etkf --inflation 1.1", 1, false),
        ("--method enkf --seed 5", 3, true),
        ("--method denkf --predicted hx.npy", 2, false),
        ("--method letkf --coordinates xy.npy --radius 0.5", 3, false),
        ("--method letkf --coordinates xy.npy --radius 1 --period 5 --predicted hx.npy", 2, true),
    ];
    for (options, ranks, fortran) in cases {
        save("in.npy", (8, 50), fortran);
        folder.succeed(&format!("{FILES} --out whole.npy {options}"));
        let output = on_ranks(&folder, ranks, options);
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        assert_eq!(String::from_utf8_lossy(&output.stdout).matches("19 readings").count(), 1);
        let gap = relative_gap(
            &read_npy(folder.path("split.npy"))?,
            &read_npy(folder.path("whole.npy"))?,
        );
        assert!(gap < 1e-12, "{options}: {gap:e}");
    }
    Ok(())
}

#[test]
fn a_bad_value_in_one_share_stops_every_rank_and_writes_nothing() -> Result<()> {
    let folder = Folder::new();
    let members = opal_core::ndarray::array![[0.0, 1.0], [1.0, f64::NAN]];
    write_npy(folder.path("in.npy"), members.into_dyn().view())?;
    folder.write("obs.csv", "index,value,std\n0,2,1\n");
    let output = on_ranks(&folder, 3, "--method etkf");
    let text = String::from_utf8_lossy(&output.stderr);
    assert_eq!(
        (output.status.code(), text.matches("on rank 1: in.npy: it has NaN at (1, 1)").count()),
        (Some(2), 1),
        "{text}"
    );
    assert_eq!(std::fs::read_dir(folder.path("")).expect("a folder").count(), 2);
    Ok(())
}
