//! Starts SCS, through `scs_peer.py`, and reads what it and CSDP write.

use std::collections::HashMap;
use std::path::Path;
use std::process::Command;

use super::launch::NoResult;
use super::{Fallible, numbers, python};

/// The script's exit status when it cannot import SCS.
const NOT_INSTALLED: i32 = 4;

pub fn command(problem: &Path) -> Command {
    let mut command = python("scs_peer.py");
    command.arg(problem);
    command
}

pub fn check_installed(code: i32) -> Result<(), NoResult> {
    if code == NOT_INSTALLED { Err(NoResult::Missing("`pip install scs`".to_owned())) } else { Ok(()) }
}

/// The upper triangle of Y, counted from zero, from a solution of one block in CSDP's format.
pub fn read_solution(path: &Path) -> Fallible<HashMap<(usize, usize), f64>> {
    let entry = |line| match numbers(line)[..] {
        [2.0, 1.0, row, col, value] => Some(((row as usize - 1, col as usize - 1), value)),
        _ => None,
    };
    Ok(std::fs::read_to_string(path)?.lines().skip(1).filter_map(entry).collect())
}
