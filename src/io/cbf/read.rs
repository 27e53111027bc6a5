//! The sections of a file, as they stand.

use crate::io::text::{self, Fault, Parsed};

/// A cone of scalars.
#[derive(Clone, Copy, PartialEq)]
pub enum Domain {
    Free,
    /// Of this sign.
    Signed(f64),
    Zero,
    SecondOrder,
    Rotated,
}

/// The indices of a coefficient, its value, and its line.
pub struct Coefficient<'a> {
    pub indices: [usize; 4],
    pub value: f64,
    pub line: &'a [u8],
}

/// Each section of coefficients, with the number of its indices.
pub const SECTIONS: [(&str, usize); 7] =
    [("OBJFCOORD", 3), ("OBJACOORD", 1), ("FCOORD", 4), ("ACOORD", 2), ("BCOORD", 1), ("HCOORD", 4), ("DCOORD", 3)];

#[derive(Default)]
pub struct Sections<'a> {
    pub maximises: bool,
    pub constant: f64,
    /// The orders of the matrix variables, and of the matrix inequalities.
    pub matrices: Vec<usize>,
    pub inequalities: Vec<usize>,
    /// Runs of the scalar variables, and of the scalar constraints.
    pub variables: Vec<(Domain, usize)>,
    pub constraints: Vec<(Domain, usize)>,
    /// In the order of [`SECTIONS`].
    pub coefficients: [Vec<Coefficient<'a>>; 7],
}

/// The lines that are left, and the last that was taken.
struct Lines<'a> {
    rest: &'a [u8],
    last: &'a [u8],
}

impl<'a> Lines<'a> {
    fn next(&mut self) -> Option<Vec<&'a [u8]>> {
        loop {
            let line = text::take_line(&mut self.rest)?;
            let fields = Vec::from_iter(text::fields(line, text::is_blank));
            if !fields.is_empty() {
                self.last = line;
                return Some(fields);
            }
        }
    }

    fn take(&mut self, count: usize) -> Parsed<'a, Vec<&'a [u8]>> {
        let fields =
            self.next().ok_or_else(|| Fault::new(self.last, "the file ends within a section; it looks cut short"))?;
        let misfit =
            || Fault::new(self.last, format!("{} must have {count} field(s)", text::quoted(self.last.trim_ascii())));
        if fields.len() == count { Ok(fields) } else { Err(misfit()) }
    }

    fn count(&mut self, least: i64) -> Parsed<'a, usize> {
        text::count(self.take(1)?[0], least)
    }

    fn orders(&mut self) -> Parsed<'a, Vec<usize>> {
        (0..self.count(0)?).map(|_| self.count(1)).collect()
    }

    fn runs(&mut self) -> Parsed<'a, Vec<(Domain, usize)>> {
        let (header, line) = (self.take(2)?, self.last);
        let mut run = |_| {
            let fields = self.take(2)?;
            let (domain, least) = match fields[0] {
                b"F" => (Domain::Free, 0),
                b"L+" => (Domain::Signed(1.0), 0),
                b"L-" => (Domain::Signed(-1.0), 0),
                b"L=" => (Domain::Zero, 0),
                b"Q" => (Domain::SecondOrder, 1),
                b"QR" => (Domain::Rotated, 2),
                other => return Err(unsupported(other, "the cones that are taken are F, L+, L-, L=, Q and QR")),
            };
            Ok((domain, text::count(fields[1], least)?))
        };
        let runs = (0..text::count(header[1], 0)?).map(&mut run).collect::<Parsed<'_, Vec<_>>>()?;
        let (claimed, found) = (text::count(header[0], 0)?, runs.iter().map(|run| run.1).sum::<usize>());
        if claimed == found {
            Ok(runs)
        } else {
            Err(Fault::new(line, format!("this gives {claimed} numbers, but the cones have {found}")))
        }
    }

    fn coefficient(&mut self, count: usize) -> Parsed<'a, Coefficient<'a>> {
        let (fields, mut indices) = (self.take(count + 1)?, [0; 4]);
        for (index, field) in indices.iter_mut().zip(&fields[..count]) {
            *index = text::count(field, 0)?;
        }
        Ok(Coefficient { indices, value: text::finite(fields[count])?, line: self.last })
    }
}

fn unsupported<'a>(field: &'a [u8], remedy: &str) -> Fault<'a> {
    Fault::new(field, format!("{} is not modelled; {remedy}", text::quoted(field)))
}

pub fn recognises(text: &[u8]) -> bool {
    Lines { rest: text, last: text }.next().is_some_and(|fields| fields == [b"VER"])
}

pub fn sections(text: &[u8]) -> Parsed<'_, Sections<'_>> {
    let (mut lines, mut own, mut seen) = (Lines { rest: text, last: text }, Sections::default(), Vec::new());
    while let Some(fields) = lines.next() {
        let keyword = fields[0];
        if seen.contains(&keyword) {
            return Err(Fault::new(keyword, format!("the section {} comes twice", text::quoted(keyword))));
        }
        seen.push(keyword);
        match keyword {
            b"VER" => drop(lines.count(1)?),
            b"OBJSENSE" => match lines.take(1)?[0] {
                sense @ (b"MIN" | b"MAX") => own.maximises = sense == b"MAX",
                other => return Err(Fault::new(other, "the sense must be MIN or MAX")),
            },
            b"PSDVAR" => own.matrices = lines.orders()?,
            b"PSDCON" => own.inequalities = lines.orders()?,
            b"VAR" => own.variables = lines.runs()?,
            b"CON" => own.constraints = lines.runs()?,
            b"OBJBCOORD" => own.constant = text::finite(lines.take(1)?[0])?,
            b"INT" if lines.count(0)? == 0 => {}
            b"INT" => {
                return Err(Fault::new(
                    keyword,
                    "the section `INT` declares integer variables, which are not modelled; remove it to solve the relaxation",
                ));
            }
            b"POWCONES" | b"POW*CONES" => return Err(unsupported(keyword, "use a solver that has power cones")),
            b"CHANGE" => return Err(unsupported(keyword, "save each problem of the sequence to a file of its own")),
            _ => {
                let Some(at) = SECTIONS.iter().position(|section| section.0.as_bytes() == keyword) else {
                    return Err(Fault::new(
                        keyword,
                        format!("{} is no keyword; a count above it may be too small", text::quoted(keyword)),
                    ));
                };
                own.coefficients[at] =
                    (0..lines.count(0)?).map(|_| lines.coefficient(SECTIONS[at].1)).collect::<Parsed<'_, _>>()?;
            }
        }
    }
    if seen.contains(&&b"OBJSENSE"[..]) {
        Ok(own)
    } else {
        Err(Fault::new(lines.last, "the file has no section `OBJSENSE`"))
    }
}
