//! SeDuMi's and SDPT3's variables in a MATLAB file of version 5.
//!
//! The container is read in place. A size that it claims is compared with the bytes that it has.

mod array;
mod assembly;
mod element;
mod file;
mod scope;
mod sdpt3;
mod sedumi;

use super::ProblemFile;
use crate::{Error, Result};
use array::Array;
pub use file::{HEADER_LEN, has_header};
use scope::{Scope, listed};

/// The variables that either form may have. No others are unpacked.
const NAMES: [&str; 8] = ["A", "At", "Avec", "b", "c", "C", "K", "blk"];

/// The variables that describe the cone, and so mark a problem.
fn is_cone(name: &str) -> bool {
    name == "K" || name == "blk"
}

pub fn read(bytes: &[u8]) -> Result<ProblemFile> {
    let variables = file::variables(bytes)?;
    if variables.iter().any(|variable| is_cone(&variable.name)) {
        let (known, others): (Vec<_>, Vec<_>) = variables.iter().partition(|each| NAMES.contains(&each.name.as_str()));
        let unpacked = known.iter().map(|each| each.unpack()).collect::<Result<Vec<_>>>()?;
        let arrays = known.iter().zip(&unpacked).map(|(each, data)| Ok((each.name.clone(), each.array(data)?)));
        let scope = Scope { owner: "the file".to_owned(), arrays: arrays.collect::<Result<_>>()? };
        return problem(scope, others.iter().map(|other| other.name.clone()).collect());
    }
    let mut found: Option<(&str, ProblemFile)> = None;
    for variable in variables.iter().filter(|variable| variable.is_struct) {
        let unpacked = variable.unpack()?;
        let fields = Scope::of_struct(&variable.array(&unpacked)?)?;
        if !fields.names().any(is_cone) {
            continue;
        }
        if let Some((first, _)) = found {
            let both = listed([first, &variable.name]);
            return Err(Error::input(format!("the structs {both} each hold a problem; save one to a file of its own")));
        }
        found = Some((&variable.name, problem(fields, Vec::new())?));
    }
    found.map(|(_, file)| file).ok_or_else(|| {
        Error::input(format!(
            "there is neither SeDuMi's `K` (with `A` or `At`, `b` and `c`) nor SDPT3's `blk` (with `At`, `C` and `b`), \
             at the top level or in a struct; the file has {}",
            listed(variables.iter().map(|variable| variable.name.as_str()))
        ))
    })
}

fn problem(mut scope: Scope<'_>, mut ignored: Vec<String>) -> Result<ProblemFile> {
    // A workspace has both descriptions of the cone after one form was converted to the other.
    let is_sdpt3 =
        scope.get("blk").is_some() && (scope.get("K").is_none() || scope.get("At").is_some_and(Array::is_cell));
    let sdp = if is_sdpt3 { sdpt3::read(&mut scope)? } else { sedumi::read(&mut scope, &mut ignored)? };
    ignored.extend(scope.left_over());
    let warning = format!("ignored, as no part of the problem: {}", listed(ignored.iter().map(String::as_str)));
    let warnings = if ignored.is_empty() { Vec::new() } else { vec![warning] };
    Ok(ProblemFile { problem: sdp.into(), planted: None, warnings })
}
