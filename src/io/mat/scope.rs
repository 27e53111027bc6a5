//! Named arrays, at the top level of a file or in a struct, which a reader takes one by one.

use super::Array;
use crate::io::text::quoted;
use crate::{Error, Result};

pub struct Scope<'a> {
    /// What holds the arrays, for messages.
    pub owner: String,
    pub arrays: Vec<(String, Array<'a>)>,
}

/// The first few of some names, for a message.
pub fn listed<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    const MAX_NAMES: usize = 12;
    let mut names = names.into_iter().map(|name| quoted(name.as_bytes()));
    let shown: Vec<String> = names.by_ref().take(MAX_NAMES).collect();
    match names.count() {
        _ if shown.is_empty() => "nothing".to_owned(),
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

impl<'a> Scope<'a> {
    pub fn of_struct(array: &Array<'a>) -> Result<Self> {
        Ok(Self { owner: format!("the struct {}", quoted(array.path.as_bytes())), arrays: array.fields()? })
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.arrays.iter().map(|(name, _)| name.as_str())
    }

    /// Of a name that was saved twice, MATLAB loads the later value.
    fn position(&self, name: &str) -> Option<usize> {
        self.arrays.iter().rposition(|(own, _)| own == name)
    }

    pub fn get(&self, name: &str) -> Option<&Array<'a>> {
        self.position(name).map(|at| &self.arrays[at].1)
    }

    pub fn optional(&mut self, name: &str) -> Option<Array<'a>> {
        self.position(name).map(|at| self.arrays.remove(at).1)
    }

    /// The first of `names` that is there.
    pub fn required(&mut self, names: &[&str]) -> Result<Array<'a>> {
        let missing = |owner: &str| Error::input(format!("{owner} has no variable `{}`", names.join("` or `")));
        names.iter().find_map(|name| self.optional(name)).ok_or_else(|| missing(&self.owner))
    }

    /// The paths of the arrays that were not taken and are not empty.
    pub fn left_over(self) -> impl Iterator<Item = String> {
        self.arrays.into_iter().filter(|(_, array)| array.len() > 0).map(|(_, array)| array.path)
    }
}
