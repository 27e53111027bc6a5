//! Edge lists with no counts, whose vertices are any numbers or names: SNAP's, KONECT's, networkx's, and CSV.

use std::borrow::Cow;
use std::collections::HashMap;

use super::arcs::Arcs;
use super::edges::weight;
use crate::io::text::{self, Fault, Parsed};
use crate::io::{GraphFile, GraphFormat};
use crate::problem::Entry;
use crate::{Error, Result, VertexIds};

/// What a header calls the two ends and the weight, in lower case and without punctuation or digits.
const SOURCES: [&str; 9] = ["source", "from", "src", "u", "fromnodeid", "sourceid", "fromid", "start", "tail"];
const TARGETS: [&str; 9] = ["target", "to", "dst", "v", "tonodeid", "targetid", "toid", "end", "head"];
const EITHER: [&str; 5] = ["node", "id", "vertex", "nodeid", "numericid"];
const WEIGHTS: [&str; 5] = ["weight", "w", "value", "cost", "wt"];

type Record<'a> = Vec<Cow<'a, [u8]>>;

/// The lines that are neither blank nor comments.
fn filled_lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let is_empty = |byte: &u8| text::is_blank(*byte) || b",;".contains(byte);
    text::lines(text)
        .map(<[u8]>::trim_ascii)
        .filter(move |line| !line.iter().all(is_empty) && !b"#%".contains(&line[0]))
}

/// A line without networkx's dictionary, and the weight in that.
fn split_dictionary(line: &[u8]) -> (&[u8], Option<&[u8]>) {
    let Some(start) = memchr::memchr(b'{', line).filter(|_| line.ends_with(b"}")) else { return (line, None) };
    let value = memchr::memmem::find(&line[start..], b"'weight':").map(|at| {
        let value = line[start + at + 9..].split(|byte| b",}".contains(byte)).next().unwrap_or_default();
        // NumPy's numbers print as np.float64(2.5).
        value
            .rsplit(|&byte| byte == b'(')
            .next()
            .and_then(|own| own.split(|&byte| byte == b')').next())
            .unwrap_or(value)
    });
    (line[..start].trim_ascii(), Some(value.map_or(&b"1"[..], <[u8]>::trim_ascii)))
}

/// Splits lines into fields.
struct Splitter {
    delimiter: u8,
    quoted: csv_core::Reader,
}

impl Splitter {
    /// By the first of a tab, a semicolon and a comma that this line has outside quotes, or else by spaces.
    fn of(line: &[u8]) -> Self {
        let outside = || split_dictionary(line).0.split(|&byte| byte == b'"').step_by(2).flatten();
        let delimiter = b"\t;,".iter().copied().find(|own| outside().any(|byte| byte == own)).unwrap_or(b' ');
        Self { delimiter, quoted: csv_core::ReaderBuilder::new().delimiter(delimiter).build() }
    }

    fn split<'a>(&mut self, line: &'a [u8]) -> Record<'a> {
        let ((line, weight), delimiter) = (split_dictionary(line), self.delimiter);
        let is_spaced = delimiter == b' ' || (delimiter == b'\t' && !line.contains(&b'\t'));
        let mut fields: Record<'a> = match line.contains(&b'"') {
            false if is_spaced => text::fields(line, text::is_blank).map(Cow::from).collect(),
            false => line.split(|&byte| byte == delimiter).map(|field| field.trim_ascii().into()).collect(),
            true => self.unquoted(line),
        };
        fields.retain(|field| !(field.is_empty() && text::is_blank(delimiter)));
        while fields.pop_if(|field| field.is_empty()).is_some() {}
        fields.extend(weight.map(Cow::from));
        fields
    }

    fn unquoted<'a>(&mut self, line: &[u8]) -> Record<'a> {
        // The reader takes a quote only at the very start of a field.
        let (mut input, mut is_inside) = (Vec::with_capacity(line.len() + 1), false);
        for &byte in line.iter().chain(b"\n") {
            is_inside ^= byte == b'"';
            input.extend(Some(byte).filter(|_| is_inside || byte != b' ' || input.last() != Some(&self.delimiter)));
        }
        let (mut output, mut ends) = (vec![0; input.len()], vec![0; input.len() + 1]);
        self.quoted.reset();
        let count = self.quoted.read_record(&input, &mut output, &mut ends[1..]).3;
        ends[..=count].windows(2).map(|ends| output[ends[0]..ends[1]].trim_ascii().to_vec().into()).collect()
    }
}

fn is_among(names: &[&str], field: &[u8]) -> bool {
    let letters = || field.iter().filter(|byte| byte.is_ascii_alphabetic()).map(u8::to_ascii_lowercase);
    names.iter().any(|name| name.bytes().eq(letters()))
}

/// Whether the first line names the columns.
fn has_header<'a>(text: &'a [u8], splitter: &mut Splitter) -> Parsed<'a, bool> {
    let mut lines = filled_lines(text).peekable();
    let (Some(line), true) = (lines.next(), lines.peek().is_some()) else { return Ok(false) };
    let (first, is_number) = (splitter.split(line), |field: &Cow<'_, [u8]>| weight(field).is_ok());
    if first.iter().any(is_number) || first.len() < 2 {
        return Ok(false);
    }
    let (mut has_numbers, mut recurs) = (false, false);
    for record in lines.map(|line| splitter.split(line)) {
        has_numbers |= record.iter().skip(2).any(is_number) || record.iter().all(is_number);
        recurs |= record.iter().take(2).any(|field| first[..2].contains(field));
    }
    let is_known = first.iter().any(|field| [&SOURCES[..], &EITHER].iter().any(|names| is_among(names, field)));
    if first.len() > 2 || (!recurs && (has_numbers || is_known)) {
        return Ok(true);
    }
    let (header, edge) = (GraphFormat::Csv, GraphFormat::Edges);
    let cause = format!("this line may be a header or an edge; choose the format `{header}` or `{edge}`");
    if recurs { Ok(false) } else { Err(Fault::new(line, cause)) }
}

/// Where the two ends and any weight are, and how many fields a line may have.
struct Columns {
    ends: [usize; 2],
    weight: Option<usize>,
    counts: std::ops::RangeInclusive<usize>,
}

impl Columns {
    fn named(header: &Record<'_>, warnings: &mut Vec<String>) -> Self {
        let find = |names: &[&str]| header.iter().position(|field| is_among(names, field));
        let ends = find(&SOURCES).zip(find(&TARGETS)).map_or([0, 1], <[usize; 2]>::from);
        let weight = find(&WEIGHTS).filter(|at| !ends.contains(at));
        let unused = (0..header.len()).filter(|at| !ends.contains(at) && weight != Some(*at));
        let unused = Vec::from_iter(unused.map(|at| text::quoted(&header[at]))).join(", ");
        let hint = if weight.is_none() { "; every edge weighs 1, unless a column is called `weight`" } else { "" };
        warnings.extend((!unused.is_empty()).then(|| format!("these columns are ignored: {unused}{hint}")));
        Self { ends, weight, counts: 1 + ends[0].max(ends[1]).max(weight.unwrap_or(0))..=header.len().max(2) }
    }

    /// KONECT, which says what it is on its first line, has a time after the weight.
    fn unnamed<'a>(text: &'a [u8], first: &Record<'_>) -> Parsed<'a, Self> {
        let banner = text::lines(text).next().and_then(|line| line.strip_prefix(b"%")).unwrap_or_default();
        let most = match text::fields(banner, text::is_blank).next() {
            Some(b"bip") => {
                return Err(Fault::new(
                    text,
                    "this graph is bipartite, with ids of its own on each side, and its heaviest cut is the two sides",
                ));
            }
            Some(b"sym" | b"asym") => 4,
            _ => 3,
        };
        let count = first.len().clamp(2, most);
        Ok(Self { ends: [0, 1], weight: (count > 2).then_some(2), counts: count..=count })
    }
}

/// `format` says whether there is a header, and whether opposite arcs add up.
pub fn read(text: &[u8], format: Option<GraphFormat>) -> Result<GraphFile> {
    let mut lines = filled_lines(text).peekable();
    let first = *lines.peek().ok_or_else(|| Error::input("the file is empty, or holds only comments"))?;
    let (mut splitter, mut arcs, mut numbers) = (Splitter::of(first), Arcs::new(text)?, HashMap::new());
    let mut parse = || {
        let is_header = match format {
            Some(GraphFormat::Csv | GraphFormat::Edges) => format == Some(GraphFormat::Csv),
            _ => has_header(text, &mut splitter)?,
        };
        let columns = match lines.next_if(|_| is_header) {
            Some(header) => Columns::named(&splitter.split(header), &mut arcs.warnings),
            None => Columns::unnamed(text, &splitter.split(first))?,
        };
        lines.try_for_each(|line| {
            let fields = splitter.split(line);
            if !columns.counts.contains(&fields.len()) {
                let (wanted, count) = (if columns.weight.is_some() { "a" } else { "no" }, fields.len());
                let cause = format!(
                    "this file's edges are two vertices and {wanted} weight, but {} has {count} field(s)",
                    text::quoted(line)
                );
                return Err(Fault::new(line, cause));
            }
            if columns.ends.iter().any(|&at| fields[at].is_empty()) {
                return Err(Fault::new(line, format!("{} has an empty field for a vertex", text::quoted(line))));
            }
            let value =
                columns.weight.map_or(Ok(1.0), |at| weight(&fields[at]).map_err(|fault| fault.moved_to(line)))?;
            let [from, to] = columns.ends.map(|at| {
                let next = numbers.len();
                *numbers.entry(fields[at].clone()).or_insert(next)
            });
            arcs.arcs.push((Entry::new(from, to, value), line));
            Ok(())
        })
    };
    parse().map_err(|fault| fault.locate(text))?;
    let (ids, vertices) = ids_of(numbers);
    if let VertexIds::Names(names) = &ids {
        arcs.warnings.extend(doubtful_name(names));
    }
    arcs.arcs.iter_mut().for_each(|(arc, _)| *arc = Entry::new(vertices[arc.at().0], vertices[arc.at().1], arc.value));
    let file =
        arcs.into_graph(vertices.iter().max().map_or(0, |last| last + 1), format == Some(GraphFormat::Directed))?;
    Ok(GraphFile { graph: file.graph.with_ids(ids), ..file })
}

/// The ids, and the vertex of each field by its number. Integers are sorted, and names stay in the order of the file.
fn ids_of(numbers: HashMap<Cow<'_, [u8]>, usize>) -> (VertexIds, Vec<usize>) {
    let mut fields = Vec::from_iter(numbers);
    fields.sort_unstable_by_key(|field| field.1);
    // 007 is a name, and not 7.
    let integer = |field: &[u8]| text::integer(field).ok().filter(|_| !matches!(field, [b'0', b'0'..=b'9', ..]));
    match fields.iter().map(|field| integer(&field.0)).collect::<Option<Vec<i64>>>() {
        Some(given) => {
            let mut ids = given.clone();
            ids.sort_unstable();
            ids.dedup();
            let vertices = given.iter().map(|id| ids.partition_point(|own| own < id)).collect();
            (VertexIds::Numbers(ids), vertices)
        }
        None => {
            let names = fields.iter().map(|field| String::from_utf8_lossy(&field.0).into_owned());
            (VertexIds::Names(names.collect()), (0..fields.len()).collect())
        }
    }
}

/// Any text is a vertex of its own, and so is a slip of the hand or a cell that holds no number.
fn doubtful_name(names: &[String]) -> Option<String> {
    let shown = |name: &str| text::quoted(name.as_bytes());
    let words = Vec::from_iter(names.iter().filter(|name| text::integer(name.as_bytes()).is_err()));
    if let Some(word) = words.first().filter(|_| 2 * words.len() < names.len()) {
        return Some(format!("most ids are integers, but {} is not; it is a vertex of that name", shown(word)));
    }
    let mut seen = HashMap::new();
    let mut twins = names
        .iter()
        .filter_map(|name| Some((seen.insert(name.trim_end_matches(['.', ',']).to_lowercase(), name)?, name)));
    twins.next().map(|(first, second)| format!("{} and {} are taken as two vertices", shown(first), shown(second)))
}
