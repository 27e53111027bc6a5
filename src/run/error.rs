//! What can go wrong. A solve that ends short of `optimal` is a [`Status`](crate::Status), not an error.

use std::path::{Path, PathBuf};

use crate::Point;

/// A result whose error is this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Bad input, or a failure of the device or the system.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The problem, the point, a setting or a file is not valid.
    #[error("{}{cause}", prefix(path.as_deref(), place.as_deref()))]
    #[non_exhaustive]
    Input {
        /// The file, when the input came from one.
        path: Option<PathBuf>,
        /// Where in the input: a line, an array or a function.
        place: Option<String>,
        /// What is wrong there.
        cause: String,
    },
    /// There is no usable adapter, or the device failed.
    #[error("{cause}")]
    #[non_exhaustive]
    Device {
        /// What happened.
        cause: String,
        /// The last good point, when the device failed in mid-solve.
        last_point: Option<Box<Point>>,
    },
    /// The system refused something that the input does not explain, such as a write or a thread.
    #[error("{cause}")]
    #[non_exhaustive]
    System {
        /// What happened.
        cause: String,
    },
}

fn prefix(path: Option<&Path>, place: Option<&str>) -> String {
    let path = path.map(|path| format!("{}: ", path.display()));
    let place = place.map(|place| format!("{place}: "));
    path.unwrap_or_default() + &place.unwrap_or_default()
}

impl Error {
    pub(crate) fn input(cause: impl Into<String>) -> Self {
        Self::Input { path: None, place: None, cause: cause.into() }
    }

    pub(crate) fn input_at(place: impl Into<String>, cause: impl Into<String>) -> Self {
        Self::Input { path: None, place: Some(place.into()), cause: cause.into() }
    }

    pub(crate) fn device(cause: impl Into<String>) -> Self {
        Self::Device { cause: cause.into(), last_point: None }
    }

    pub(crate) fn system(cause: impl Into<String>) -> Self {
        Self::System { cause: cause.into() }
    }

    pub(crate) fn with_hint(mut self, hint: &str) -> Self {
        if let Self::Input { cause, .. } = &mut self {
            *cause = format!("{cause}; {hint}");
        }
        self
    }

    /// Names the file that bad input came from, unless the error names one already.
    #[must_use]
    pub fn in_file(mut self, file: impl AsRef<Path>) -> Self {
        if let Self::Input { path: path @ None, .. } = &mut self {
            *path = Some(file.as_ref().to_owned());
        }
        self
    }
}
