use fixtures::relative_gap;
use opal_core::Result;
use opal_core::ndarray::array;
use opal_io::{read_npy, write_npy};

use crate::Folder;

const FILES: &str = "analyse --ensemble in.npy --observations obs.csv --out out.npy";

fn prepared() -> Result<Folder> {
    let folder = Folder::new();
    write_npy(
        folder.path("in.npy"),
        array![[-1.0, 8.0], [0.0, 10.0], [1.0, 12.0]].into_dyn().view(),
    )?;
    write_npy(folder.path("hx.npy"), array![[-1.0], [0.0], [1.0]].into_dyn().view())?;
    write_npy(folder.path("xy.npy"), array![[0.0], [7.0]].into_dyn().view())?;
    Ok(folder)
}

#[test]
fn each_way_to_ask_gives_the_closed_form() -> Result<()> {
    let folder = prepared()?;
    let (indexed, located) = ("index,value,std\n0,2,1\n1,NA,NA\n", "x,value,std\n0,2,1\n");
    let cases = [
        (indexed, "--method etkf", [1.0, 12.0]),
        (indexed, "--method enkf --seed 3", [1.0, 12.0]),
        (indexed, "--method denkf --inflation 2", [1.6, 13.2]),
        (located, "--method etkf --predicted hx.npy --inflation 2", [1.6, 13.2]),
        (located, "--method letkf --predicted hx.npy --coordinates xy.npy --radius 3", [1.0, 10.0]),
        (
            indexed,
            "--method letkf --coordinates xy.npy --radius 3 --period 10 --taper step",
            [1.0, 12.0],
        ),
    ];
    for (table, options, expected) in cases {
        folder.write("obs.csv", table);
        folder.succeed(&format!("{FILES} {options}"));
        let mean = read_npy(folder.path("out.npy"))?
            .mean_axis(opal_core::ndarray::Axis(0))
            .expect("members");
        assert!(relative_gap(&mean, &expected) < 1e-9, "{options}: {mean}");
    }
    Ok(())
}

#[test]
fn bad_input_is_named_and_writes_nothing() -> Result<()> {
    let folder = prepared()?;
    folder.write("obs.csv", "index,value,std\n0,2,1\n2,2,1\n");
    folder.fail(
        &format!("{FILES} --method etkf"),
        2,
        &["obs.csv", "line 3", "from 0 to 1", "found 2"],
    );
    folder.fail(&format!("{FILES} --method letkf"), 2, &["--radius"]);
    folder.write("in.npy", &std::fs::read(folder.path("in.npy")).expect("a file")[..100]);
    folder.fail(&format!("{FILES} --method etkf"), 2, &["in.npy", "truncated"]);
    assert!(!folder.path("out.npy").exists());
    Ok(())
}
