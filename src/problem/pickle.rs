//! A problem or a graph as bytes, with nothing lost, for the Python package's pickles.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, Result};

/// The bytes follow the structs. Raise this when one of those changes.
const LAYOUT: u32 = 1;

/// The bytes of a problem or a graph.
pub fn to_bytes(value: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_stdvec(&(LAYOUT, value)).map_err(|error| Error::system(format!("cannot pickle: {error}")))
}

/// The reverse. As with any pickle, the bytes are trusted.
pub fn from_bytes<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let damaged = |error| Error::input(format!("the pickle is damaged: {error}"));
    match postcard::take_from_bytes(bytes).map_err(damaged)? {
        (LAYOUT, rest) => postcard::from_bytes(rest).map_err(damaged),
        _ => Err(Error::input("the pickle is of another release; keep problems in files, which every release reads")),
    }
}

/// A matrix as its shape and its entries.
pub mod matrix {
    use nalgebra::allocator::Allocator;
    use nalgebra::{DefaultAllocator, Dim, OMatrix};
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

    pub fn serialize<S: Serializer, R: Dim, C: Dim>(matrix: &OMatrix<f64, R, C>, out: S) -> Result<S::Ok, S::Error>
    where
        DefaultAllocator: Allocator<R, C>,
    {
        (matrix.nrows(), matrix.ncols(), Vec::from_iter(matrix.iter())).serialize(out)
    }

    pub fn deserialize<'a, D: Deserializer<'a>, R: Dim, C: Dim>(input: D) -> Result<OMatrix<f64, R, C>, D::Error>
    where
        DefaultAllocator: Allocator<R, C>,
    {
        let (rows, cols, entries) = <(usize, usize, Vec<f64>)>::deserialize(input)?;
        let shape = (R::try_to_usize().unwrap_or(rows), C::try_to_usize().unwrap_or(cols));
        if shape != (rows, cols) || rows.checked_mul(cols) != Some(entries.len()) {
            return Err(D::Error::custom("a matrix has the wrong shape"));
        }
        Ok(OMatrix::from_iterator_generic(R::from_usize(rows), C::from_usize(cols), entries))
    }
}
