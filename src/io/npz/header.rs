//! The header of one `.npy` member, and the number types that it can name.

use std::io::Read;

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar, half::f16};

/// Turns whole elements of a file's type into f64.
pub type Decoder = fn(&[u8], &mut [f64]);

pub struct Header {
    /// The bytes before the elements.
    pub bytes: Vec<u8>,
    text_start: usize,
}

pub struct Layout {
    pub shape: Vec<usize>,
    pub column_major: bool,
    /// The bytes of one element.
    pub width: usize,
    /// `None` when the elements are this machine's f64 already.
    pub decoder: Option<Decoder>,
}

impl Header {
    /// Reads the header as bytes, because `npyz` would allocate whatever length it claims.
    pub fn read(member: &mut impl Read) -> Result<Self, String> {
        const LONGEST: u32 = 10_000;
        let unreadable = |error| format!("its header cannot be read: {error}");
        let mut bytes = vec![0; 12];
        member.read_exact(&mut bytes).map_err(unreadable)?;
        let (text_start, len) = match bytes[..] {
            [0x93, b'N', b'U', b'M', b'P', b'Y', 1, _, a, b, ..] => (10, u32::from_le_bytes([a, b, 0, 0])),
            [0x93, b'N', b'U', b'M', b'P', b'Y', _, _, a, b, c, d] => (12, u32::from_le_bytes([a, b, c, d])),
            _ => return Err("it is not in NumPy's .npy format".to_owned()),
        };
        if !(2..=LONGEST).contains(&len) {
            return Err(format!("its header claims to be {len} bytes long"));
        }
        bytes.resize(text_start + len as usize, 0);
        member.read_exact(&mut bytes[12..]).map_err(unreadable)?;
        Ok(Self { bytes, text_start })
    }

    pub fn is_pickled(&self) -> bool {
        memchr::memmem::find(&self.bytes, b"'|O'").is_some()
    }

    pub fn layout(&self) -> Result<Layout, String> {
        if !is_plain(&String::from_utf8_lossy(&self.bytes[self.text_start..])) {
            return Err("its header does not describe a plain array of a possible size".to_owned());
        }
        let header = NpyHeader::from_reader(&self.bytes[..]).map_err(|_| "its header is damaged")?;
        let not_real = || format!("its type is {}, but it must hold real numbers", header.dtype().descr());
        let DType::Plain(kind) = header.dtype() else { return Err(not_real()) };
        let (width, big) = (kind.size_field() as usize, kind.endianness() == Endianness::Big);
        macro_rules! decoder {
            ($type:ty, $widen:expr) => {
                Some(if big {
                    |bytes, values| decode(bytes, values, |element| $widen(<$type>::from_be_bytes(element)))
                } else {
                    |bytes, values| decode(bytes, values, |element| $widen(<$type>::from_le_bytes(element)))
                })
            };
        }
        let decoder: Option<Decoder> = match (kind.type_char(), width) {
            (TypeChar::Float, 8) if big == cfg!(target_endian = "big") => None,
            (TypeChar::Float, 8) => decoder!(f64, f64::from),
            (TypeChar::Float, 4) => decoder!(f32, f64::from),
            (TypeChar::Float, 2) => decoder!(f16, f64::from),
            // As in NumPy, `longdouble` means the type of the machine that reads it.
            (TypeChar::Float, 16) if cfg!(target_arch = "x86_64") => decoder!(u128, from_x87),
            (TypeChar::Int, 8) => decoder!(i64, |value| value as f64),
            (TypeChar::Int, 4) => decoder!(i32, f64::from),
            (TypeChar::Int, 2) => decoder!(i16, f64::from),
            (TypeChar::Int, 1) => decoder!(i8, f64::from),
            (TypeChar::Uint, 8) => decoder!(u64, |value| value as f64),
            (TypeChar::Uint, 4) => decoder!(u32, f64::from),
            (TypeChar::Uint, 2) => decoder!(u16, f64::from),
            (TypeChar::Uint | TypeChar::Bool, 1) => decoder!(u8, f64::from),
            _ => return Err(not_real()),
        };
        let shape = header.shape().iter().map(|&len| len as usize).collect();
        Ok(Layout { shape, column_major: header.order() == Order::Fortran, width, decoder })
    }
}

/// One dictionary with one tuple of digits whose product is of a sane size. `npyz` would take
/// exponential time over nested brackets, and would overflow on such a product.
fn is_plain(text: &str) -> bool {
    let Some((shape, _)) = text.split_once('(').and_then(|(_, rest)| rest.split_once(')')) else { return false };
    let mut lens = shape.split(',').map(str::trim).filter(|len| !len.is_empty());
    let count = lens.try_fold(1_usize, |count, len| count.checked_mul(len.parse::<usize>().ok()?.max(1)));
    text.matches(['{', '(', '[']).count() == 2 && count.is_some_and(|count| count <= usize::MAX / 256)
}

fn decode<const WIDTH: usize>(bytes: &[u8], values: &mut [f64], widen: impl Fn([u8; WIDTH]) -> f64) {
    values.iter_mut().zip(bytes.as_chunks().0).for_each(|(value, &element)| *value = widen(element));
}

/// An 80-bit float: a sign, 15 bits of exponent and 64 of significand, whose leading 1 is stored.
fn from_x87(bits: u128) -> f64 {
    let (significand, exponent) = (bits as u64, (bits >> 64) as i32 & 0x7fff);
    if exponent != 0 && significand >> 63 == 0 {
        return f64::NAN;
    }
    let size = significand as f64 / 2_f64.powi(63) * f64::from(exponent - 16383).exp2();
    if bits >> 79 & 1 == 1 { -size } else { size }
}
