//! Writes MATLAB files of version 5, in the ways in which MATLAB does and SciPy cannot.

use std::io::Write;

use certsdp::nalgebra::DMatrix;
use flate2::{Compression, write::ZlibEncoder};

#[derive(Clone)]
pub enum Value {
    Dense(DMatrix<f64>),
    Sparse(DMatrix<f64>),
    /// Sparse and logical, with a byte for each value under the tag of doubles.
    Logical(DMatrix<f64>),
    /// The real and the imaginary parts.
    Complex(DMatrix<f64>, DMatrix<f64>),
    Letter(char),
    /// The number of rows, and the cells column by column.
    Cells(usize, Vec<Value>),
    Struct(Vec<(&'static str, Value)>),
    /// A cell or a field that was never set.
    Unset,
}

pub fn row(values: &[f64]) -> Value {
    Value::Dense(DMatrix::from_row_slice(1, values.len(), values))
}

#[derive(Clone, Copy, Default)]
pub struct Style {
    pub big_endian: bool,
    pub compressed: bool,
}

impl Style {
    fn ordered<const N: usize>(self, mut little_endian: [u8; N]) -> [u8; N] {
        if self.big_endian {
            little_endian.reverse();
        }
        little_endian
    }

    fn words(self, words: &[usize]) -> Vec<u8> {
        words.iter().flat_map(|&word| self.ordered((word as u32).to_le_bytes())).collect()
    }

    fn element(self, kind: usize, data: &[u8]) -> Vec<u8> {
        let small = (1..=4).contains(&data.len());
        let mut bytes = if small { self.words(&[data.len() << 16 | kind]) } else { self.words(&[kind, data.len()]) };
        bytes.extend(data);
        bytes.resize(bytes.len().next_multiple_of(8), 0);
        bytes
    }

    /// Doubles, stored as 16-bit integers if that loses nothing.
    fn numbers(self, values: &[f64]) -> Vec<u8> {
        if values.iter().all(|&value| f64::from(value as i16) == value) {
            let narrow = values.iter().flat_map(|&value| self.ordered((value as i16).to_le_bytes()));
            return self.element(3, &narrow.collect::<Vec<_>>());
        }
        self.element(9, &values.iter().flat_map(|value| self.ordered(value.to_le_bytes())).collect::<Vec<_>>())
    }

    /// The indices of a sparse matrix, with room for one entry more than it has, and its values.
    fn pattern(self, matrix: &DMatrix<f64>) -> (Vec<u8>, Vec<f64>) {
        let (mut rows, mut starts, mut values) = (Vec::new(), vec![0], Vec::new());
        for column in matrix.column_iter() {
            for (row, &value) in column.iter().enumerate().filter(|(_, value)| **value != 0.0) {
                rows.push(row);
                values.push(value);
            }
            starts.push(rows.len());
        }
        rows.push(0);
        ([self.element(5, &self.words(&rows)), self.element(5, &self.words(&starts))].concat(), values)
    }

    fn array(self, name: &str, value: &Value) -> Vec<u8> {
        let (flags, (rows, cols), body) = match value {
            Value::Dense(matrix) => (6, matrix.shape(), self.numbers(matrix.as_slice())),
            Value::Complex(real, imaginary) => {
                (0x806, real.shape(), [real, imaginary].map(|part| self.numbers(part.as_slice())).concat())
            }
            Value::Sparse(matrix) => {
                let (pattern, values) = self.pattern(matrix);
                (5, matrix.shape(), [pattern, self.numbers(&values)].concat())
            }
            Value::Logical(matrix) => {
                let (pattern, values) = self.pattern(matrix);
                (0x205, matrix.shape(), [pattern, self.element(9, &vec![1; values.len()])].concat())
            }
            Value::Letter(letter) => (4, (1, 1), self.element(4, &self.ordered((*letter as u16).to_le_bytes()))),
            Value::Cells(rows, cells) => {
                (1, (*rows, cells.len() / rows), cells.iter().flat_map(|cell| self.array("", cell)).collect())
            }
            Value::Struct(fields) => {
                let names: String = fields.iter().map(|(name, _)| format!("{name:\0<32}")).collect();
                let mut body = [self.element(5, &self.words(&[32])), self.element(1, names.as_bytes())].concat();
                body.extend(fields.iter().flat_map(|(_, field)| self.array("", field)));
                (2, (1, 1), body)
            }
            Value::Unset => return self.element(14, &[]),
        };
        let (flags, shape) = (self.element(6, &self.words(&[flags, 0])), self.element(5, &self.words(&[rows, cols])));
        self.element(14, &[flags, shape, self.element(1, name.as_bytes()), body].concat())
    }

    pub fn file(self, variables: &[(&str, Value)]) -> Vec<u8> {
        let mut bytes = format!("{:<124}", "MATLAB 5.0 MAT-file").into_bytes();
        bytes.extend([self.ordered([0, 1]), self.ordered(*b"IM")].concat());
        for (name, value) in variables {
            let array = self.array(name, value);
            bytes.extend(if self.compressed { self.packed(&array) } else { array });
        }
        bytes
    }

    pub fn packed(self, element: &[u8]) -> Vec<u8> {
        let mut encoder = ZlibEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(element).unwrap();
        let stream = encoder.finish().unwrap();
        [self.words(&[15, stream.len()]), stream].concat()
    }
}
