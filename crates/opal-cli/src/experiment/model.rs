//! The `[model]` table.

use std::sync::Arc;

use opal_core::{FiniteDifferences, Formula, Model, Ode, Result};

use super::data::Inputs;
use super::formula;
use super::node::Node;
use super::variables::Block;
use crate::expression::{Formulas, Names};
use crate::simulator::Simulator;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Ode,
    Map,
    Command,
}

/// What a model's equations or command may refer to.
pub struct Scope<'a> {
    pub names: &'a Names,
    pub state: &'a [Block],
    pub estimated: Vec<String>,
    pub known: Vec<(String, f64)>,
    pub inputs: Inputs,
}

pub fn kind(node: &Node) -> Result<Kind> {
    node.only(&[
        "kind",
        "equations",
        "inputs",
        "tolerance",
        "command",
        "format",
        "timeout",
        "finite_differences",
    ])?;
    node.need("kind")?.choice(&[("ode", Kind::Ode), ("map", Kind::Map), ("command", Kind::Command)])
}

pub fn read(node: &Node, scope: Scope<'_>) -> Result<Arc<dyn Model>> {
    let kind = kind(node)?;
    if kind != Kind::Ode {
        node.without(&["tolerance"], "it is for `kind = \"ode\"`")?;
    }
    if kind == Kind::Command {
        return simulator(node, scope);
    }
    node.without(
        &["command", "format", "timeout", "finite_differences"],
        "it is for `kind = \"command\"`",
    )?;
    if let Some(array) = scope.state.iter().find(|block| block.law.len() > 1) {
        return Err(
            node.fault(format!("`{}` is an array, which needs `kind = \"command\"`", array.name))
        );
    }
    let names: Vec<&str> = scope.state.iter().map(|block| &block.name[..]).collect();
    let equations = node.need("equations")?.only(&names)?;
    let formulas = Formulas::new(
        names
            .iter()
            .map(|name| formula(equations.need(name)?, scope.names))
            .collect::<Result<_>>()?,
    );
    let (count, known, fill) =
        (scope.estimated.len(), scope.inputs.names.len(), move |span, values: &mut [f64]| {
            scope.inputs.fill(span, values)
        });
    if kind == Kind::Map {
        return Ok(Arc::new(
            Formula::map(formulas, names.len()).parameters(count).known_inputs(known, fill),
        ));
    }
    let ode = Ode::new(formulas, names.len())
        .parameters(count)
        .known_inputs(known, fill)
        .step_limit(100_000);
    Ok(Arc::new(
        node.blame(ode.tsit5(node.maybe("tolerance", Node::positive)?.unwrap_or(1e-8), 0.0))?,
    ))
}

fn simulator(
    node: &Node,
    Scope { state, estimated, known, inputs, .. }: Scope<'_>,
) -> Result<Arc<dyn Model>> {
    node.without(&["equations"], "a command has no equations")?;
    let list = node.need("command")?;
    // The program runs elsewhere, so a file beside the experiment is given its full path.
    let argument =
        |word: &Node| match std::path::absolute(word.path()?).ok().filter(|path| path.is_file()) {
            Some(path) => {
                word.source.files.borrow_mut().push(path.clone());
                Ok(path.to_string_lossy().into_owned())
            }
            None => word.text().map(str::to_owned),
        };
    let command = list.each(argument)?;
    let program = command.first().ok_or_else(|| list.fault("it is empty"))?;
    let folders = std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default())
        .chain([Default::default()])
        .collect::<Vec<_>>();
    if cfg!(unix) && !folders.iter().any(|folder| folder.join(program).is_file()) {
        return Err(list.fault(format!(
            "there is no program `{program}`; give the program and each argument as items of a list"
        )));
    }
    let npy = node
        .maybe("format", |node| node.choice(&[("text", false), ("npy", true)]))?
        .unwrap_or(false);
    let (time_limit, states) = (
        node.maybe("timeout", Node::positive)?.unwrap_or(600.0),
        state.iter().map(|block| block.law.len()).sum(),
    );
    let simulator = Simulator { command, npy, time_limit, estimated, known, inputs, states };
    Ok(if node.is_on("finite_differences")? {
        Arc::new(FiniteDifferences::new(simulator))
    } else {
        Arc::new(simulator)
    })
}
