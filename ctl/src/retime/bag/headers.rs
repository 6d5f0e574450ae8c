//! Finding each `std_msgs/Header` in a ROS 2 message, by the definition that its bag carries.
//!
//! Messages are in CDR. After four bytes that give the byte order, every number is aligned to its
//! size. A string or a sequence begins with its length, in four bytes.

use std::collections::BTreeMap;

use meshtime_protocol::{Span, UtcTime};

const PREAMBLE: usize = 4;

/// No real message nests its types deeper, or has more fields in all.
const DEEPEST: usize = 32;
const MOST_FIELDS: usize = 100_000;

/// A message's fields, as far as the last that holds a header.
#[derive(Debug, Default)]
pub struct Shape(Vec<Field>);

#[derive(Debug)]
struct Field {
    kind: Kind,
    /// None for a sequence.
    count: Option<usize>,
}

#[derive(Debug)]
enum Kind {
    /// Of that many bytes.
    Number(usize),
    Text,
    Header,
    Nested(Vec<Field>),
}

impl Shape {
    /// None if the definition is missing or cannot be read.
    pub fn of(name: &str, encoding: &str, definition: &[u8]) -> Option<Self> {
        let text = str::from_utf8(definition).ok().filter(|it| !it.trim().is_empty());
        let mut fields = match encoding {
            "ros2msg" => Definitions::parse(name, text.unwrap_or("")).fields(&short(name), 0)?,
            "ros2idl" => return leading_header_in_idl(name, text?),
            _ => return None,
        };
        while fields.pop_if(|field| !field.has_header()).is_some() {}
        Some(Self(fields))
    }

    pub fn has_header(&self) -> bool {
        !self.0.is_empty()
    }

    /// Replaces each header's stamp for which `new` gives one. None if the message is not of this
    /// shape, or a time does not fit; it may be half changed then.
    pub fn restamp(
        &self,
        message: &mut [u8],
        new: impl FnMut(Span) -> Option<UtcTime>,
    ) -> Option<()> {
        let (preamble, body) = message.split_at_mut_checked(PREAMBLE)?;
        let is_little = match preamble[..2] {
            [0, 0] => false,
            [0, 1] => true,
            _ => return None,
        };
        Walk { body, at: 0, is_little, new }.fields(&self.0)
    }
}

impl Field {
    fn has_header(&self) -> bool {
        match &self.kind {
            Kind::Nested(fields) => fields.iter().any(Self::has_header),
            kind => matches!(kind, Kind::Header),
        }
    }
}

/// The types of a schema's fields, by the name of the message that has them.
struct Definitions<'a> {
    types: BTreeMap<String, Vec<&'a str>>,
    fields_made: usize,
}

impl<'a> Definitions<'a> {
    fn parse(name: &str, text: &'a str) -> Self {
        let mut current = short(name);
        let mut types = BTreeMap::from([(current.clone(), Vec::new())]);
        for line in text.lines().map(|line| line.split('#').next().unwrap_or("").trim()) {
            let Some((kind, rest)) = line.split_once(char::is_whitespace) else { continue };
            let after_name =
                rest.trim_start().trim_start_matches(|c: char| c.is_alphanumeric() || c == '_');
            if kind == "MSG:" {
                current = short(rest.trim());
                types.insert(current.clone(), Vec::new());
            } else if !after_name.trim_start().starts_with('=') {
                types.entry(current.clone()).or_default().push(kind);
            }
        }
        Self { types, fields_made: 0 }
    }

    fn fields(&mut self, name: &str, depth: usize) -> Option<Vec<Field>> {
        let types = self.types.get(name).filter(|_| depth < DEEPEST)?.clone();
        self.fields_made += types.len() + 1;
        if self.fields_made > MOST_FIELDS {
            return None;
        }
        // A message without fields is given one byte.
        if types.is_empty() {
            return Some(vec![Field { kind: Kind::Number(1), count: Some(1) }]);
        }
        let package = name.split('/').next()?;
        types.into_iter().map(|text| self.field(text, package, depth)).collect()
    }

    fn field(&mut self, text: &str, package: &str, depth: usize) -> Option<Field> {
        let (base, count) = match text.strip_suffix(']').and_then(|it| it.split_once('[')) {
            None => (text, Some(1)),
            Some((base, length)) if length.is_empty() || length.starts_with("<=") => (base, None),
            Some((base, length)) => (base, Some(length.parse().ok().filter(|it| *it > 0)?)),
        };
        let kind = match short(base.split("<=").next()?).as_str() {
            "bool" | "byte" | "char" | "int8" | "uint8" => Kind::Number(1),
            "int16" | "uint16" => Kind::Number(2),
            "int32" | "uint32" | "float32" => Kind::Number(4),
            "int64" | "uint64" | "float64" => Kind::Number(8),
            "string" => Kind::Text,
            "std_msgs/Header" | "Header" => Kind::Header,
            "builtin_interfaces/Time" | "builtin_interfaces/Duration" => {
                Kind::Nested(vec![Field { kind: Kind::Number(4), count: Some(2) }])
            }
            name if name.contains('/') => Kind::Nested(self.fields(name, depth + 1)?),
            name => Kind::Nested(self.fields(&format!("{package}/{name}"), depth + 1)?),
        };
        Some(Field { kind, count })
    }
}

/// `sensor_msgs/msg/Imu` as definitions name it: `sensor_msgs/Imu`.
fn short(name: &str) -> String {
    name.replace("/msg/", "/")
}

/// The shape of a message that is defined in IDL, if its only header is its first field.
fn leading_header_in_idl(name: &str, text: &str) -> Option<Shape> {
    const HEADER: &str = "std_msgs::msg::Header";
    // Every other piece is a comment in quotes.
    let code = String::from_iter(text.replace("\\\"", "").split('"').step_by(2));
    let (_, members) = code.split_once(&format!("struct {} ", name.rsplit('/').next()?))?;
    match (code.matches(HEADER).count(), members.split(';').next()?.contains(HEADER)) {
        (0, _) => Some(Shape::default()),
        (1, true) => Some(Shape(vec![Field { kind: Kind::Header, count: Some(1) }])),
        _ => None,
    }
}

struct Walk<'a, F> {
    body: &'a mut [u8],
    at: usize,
    is_little: bool,
    new: F,
}

impl<F: FnMut(Span) -> Option<UtcTime>> Walk<'_, F> {
    /// Each round of the loop takes a byte or more, so a false length soon ends it.
    fn fields(&mut self, fields: &[Field]) -> Option<()> {
        for Field { kind, count } in fields {
            let count = count.or_else(|| self.length())?;
            match kind {
                _ if count == 0 => {}
                Kind::Number(size) => drop(self.take(*size, size.checked_mul(count)?)?),
                Kind::Text => (0..count).try_for_each(|_| self.text())?,
                Kind::Header => (0..count).try_for_each(|_| self.header())?,
                Kind::Nested(fields) => (0..count).try_for_each(|_| self.fields(fields))?,
            }
        }
        Some(())
    }

    fn header(&mut self) -> Option<()> {
        const SECOND: i64 = 1_000_000_000;
        let (seconds, nanos) = (self.word()? as i32, self.word()?);
        if let Some(time) =
            (self.new)(Span::from_nanos(i64::from(seconds) * SECOND + i64::from(nanos)))
        {
            let seconds = i32::try_from(time.as_nanos().div_euclid(SECOND)).ok()?;
            let words = [seconds as u32, time.as_nanos().rem_euclid(SECOND) as u32];
            let bytes = words.map(if self.is_little { u32::to_le_bytes } else { u32::to_be_bytes });
            self.body[self.at - 8..self.at].copy_from_slice(bytes.as_flattened());
        }
        self.text()
    }

    fn text(&mut self) -> Option<()> {
        let length = self.length()?;
        self.take(1, length).map(drop)
    }

    fn length(&mut self) -> Option<usize> {
        self.word()?.try_into().ok()
    }

    fn word(&mut self) -> Option<u32> {
        let read = if self.is_little { u32::from_le_bytes } else { u32::from_be_bytes };
        self.take(4, 4)?.try_into().ok().map(read)
    }

    fn take(&mut self, alignment: usize, bytes: usize) -> Option<&[u8]> {
        let start = self.at.next_multiple_of(alignment);
        self.at = start.checked_add(bytes)?;
        self.body.get(start..self.at)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_definition_that_holds_itself_or_lacks_a_part_gives_no_shape() {
        assert!(Shape::of("a/msg/B", "ros2msg", b"B inner").is_none());
        assert!(Shape::of("a/msg/B", "ros2msg", b"C inner\nstd_msgs/Header header").is_none());
    }

    #[test]
    fn a_header_after_other_fields_is_found_in_either_byte_order() {
        let shape =
            Shape::of("a/msg/B", "ros2msg", b"int8 K = 3\nint16[] x # y=1\nHeader h").unwrap();
        let later = |stamp| Some(UtcTime::ZERO + stamp + Span::from_secs(1));
        let mut big = *b"\0\0\0\0\0\0\0\x01xx..\0\0\0\x05\0\0\0\x07\0\0\0\x01\0";
        let mut little = *b"\0\x01\0\0\x01\0\0\0xx..\x05\0\0\0\x07\0\0\0\x01\0\0\0\0";
        assert_eq!(
            [shape.restamp(&mut big, later), shape.restamp(&mut little, later)],
            [Some(()); 2]
        );
        assert_eq!(
            (&big[12..20], &little[12..20]),
            (&b"\0\0\0\x06\0\0\0\x07"[..], &b"\x06\0\0\0\x07\0\0\0"[..])
        );
        assert_eq!(shape.restamp(&mut little[..18], later), None);
    }

    #[test]
    fn a_leading_header_is_found_in_idl() {
        let idl =
            b"module msg { struct B {\n@verbatim(text=\"a; b\") std_msgs::msg::Header header; };};";
        assert!(Shape::of("a/msg/B", "ros2idl", idl).unwrap().has_header());
    }
}
