//! The table of where processes listen, from code or from a TOML file.

use std::collections::BTreeMap;
use std::fmt;
use std::fs::File;
use std::io::Read;
use std::net::SocketAddr;
use std::path::Path;
use std::str::FromStr;

use serde::Deserialize;
use serde::de::{self, Deserializer, MapAccess, SeqAccess, Visitor};

use crate::error::{Error, ErrorKind};
use crate::transport::split_member;

const MAX_FILE_BYTES: u64 = 1 << 20;

/// Where processes listen. One that only calls others, such as a client, needs no entry.
///
/// The table also gives a family whose size is a range that size: the length of its list.
///
/// ```
/// # use chorex_runtime::transport::Addresses;
/// let from_text: Addresses = r#"
///     [addresses]
///     boss = "boss.example.com:4000"
///     worker = ["192.0.2.1:4000", "192.0.2.2:4000"]
/// "#.parse()?;
///
/// let from_code = Addresses::new()
///     .with("boss", "boss.example.com:4000")
///     .with("worker[0]", "192.0.2.1:4000")
///     .with("worker[1]", "192.0.2.2:4000");
/// assert_eq!(from_text, from_code);
/// # Ok::<(), chorex_runtime::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Addresses(BTreeMap<String, Vec<String>>);

impl Addresses {
    /// An empty table.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the `host:port` of `process`, such as `gate` or `worker[2]`.
    pub fn with(mut self, process: impl Into<String>, address: impl ToString) -> Self {
        self.0.insert(process.into(), vec![address.to_string()]);
        self
    }

    /// Sets the addresses of the copies of `process`. Each run goes to one copy that accepts it,
    /// and a copy listens at the first that it can bind. In a file: `gate = { any = [..] }`.
    pub fn with_any(
        mut self,
        process: impl Into<String>,
        addresses: impl IntoIterator<Item: ToString>,
    ) -> Self {
        self.0.insert(process.into(), addresses.into_iter().map(|it| it.to_string()).collect());
        self
    }

    /// Reads a TOML file of at most 1 MiB.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Config`], with the path, and the line if the fault has one.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let refuse = |why: &dyn fmt::Display| {
            Error::new(ErrorKind::Config, format!("cannot read {}: {why}", path.display()))
        };
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|error| refuse(&error).with_source(error))?;
        if bytes.len() as u64 > MAX_FILE_BYTES {
            return Err(refuse(&"it is over the limit of 1 MiB"));
        }
        parse(as_text(&bytes).map_err(|why| refuse(&why))?).map_err(|why| refuse(&why))
    }

    /// The addresses of `process`, if it has any, or why one of them is no good.
    pub(super) fn get(&self, process: &str) -> Result<Option<&[String]>, String> {
        self.0.get(process).map(|copies| check_all(copies).map(|()| &copies[..])).transpose()
    }

    /// The length of the family's list, unless it has none or the list has gaps.
    pub(super) fn replicas(&self, family: &str) -> Option<usize> {
        let members = self.0.keys().filter_map(|process| split_member(process));
        let size = members.filter(|&(name, _)| name == family).count();
        let is_listed = |member| self.0.contains_key(&format!("{family}[{member}]"));
        (size > 0 && (0..size).all(is_listed)).then_some(size)
    }
}

impl FromStr for Addresses {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        parse(text).map_err(|why| Error::new(ErrorKind::Config, why))
    }
}

fn as_text(bytes: &[u8]) -> Result<&str, String> {
    if bytes.contains(&0) {
        return Err("it looks like UTF-16 or binary data; save it as UTF-8".to_owned());
    }
    str::from_utf8(bytes).map_err(|error| {
        let line = 1 + bytes[..error.valid_up_to()].iter().filter(|&&byte| byte == b'\n').count();
        format!("line {line} is not UTF-8; save the file as UTF-8")
    })
}

fn parse(text: &str) -> Result<Addresses, String> {
    let file: Layout =
        toml::from_str(text).map_err(|error| error.to_string().trim_end().to_owned())?;
    let mut table = BTreeMap::new();
    for (Name(name), entry) in file.addresses {
        let members = match entry {
            Entry::One(address) => vec![(name, address)],
            Entry::Family(addresses) => {
                (0..).map(|member| format!("{name}[{member}]")).zip(addresses).collect()
            }
        };
        for (process, Copies(address)) in members {
            if table.insert(process.clone(), address).is_some() {
                return Err(format!("`{process}` is given two addresses"));
            }
        }
    }
    Ok(Addresses(table))
}

fn check_all(addresses: &[String]) -> Result<(), String> {
    match addresses {
        [] => Err("a list of copies needs at least one address".to_owned()),
        _ => addresses.iter().try_for_each(|address| check(address)),
    }
}

fn check(address: &str) -> Result<(), String> {
    let is_host_name = |host: &str| {
        !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
    };
    let port = match (address.parse::<SocketAddr>(), address.split_once(':')) {
        (Ok(socket), _) => Some(socket.port()),
        (_, Some((host, port))) if is_host_name(host) => port.parse().ok(),
        _ => None,
    };
    match port {
        Some(1..) => Ok(()),
        _ => Err(format!("{address:?} is not `host:port` with a port from 1 to 65535")),
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Layout {
    addresses: BTreeMap<Name, Entry>,
}

#[derive(Deserialize, PartialEq, Eq, PartialOrd, Ord)]
#[serde(try_from = "String")]
struct Name(String);

impl TryFrom<String> for Name {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        let is_member = |index: &str| index.parse::<usize>().is_ok_and(|n| n.to_string() == index);
        let definition = match split_member(&name) {
            Some((family, index)) if is_member(index) => family,
            _ => &name,
        };
        match !definition.is_empty() && definition.chars().all(|c| c.is_alphanumeric() || c == '_')
        {
            true => Ok(Self(name)),
            false => Err(format!("{name:?} is not a process name such as `gate` or `worker[2]`")),
        }
    }
}

/// The addresses of one process.
#[derive(Deserialize)]
#[serde(try_from = "Entry")]
struct Copies(Vec<String>);

impl TryFrom<Entry> for Copies {
    type Error = &'static str;

    fn try_from(entry: Entry) -> Result<Self, Self::Error> {
        match entry {
            Entry::One(copies) => Ok(copies),
            Entry::Family(_) => Err("write the copies of a member as `{ any = [..] }`"),
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct AnyOf {
    any: Vec<String>,
}

enum Entry {
    One(Copies),
    Family(Vec<Copies>),
}

impl Entry {
    fn checked<E: de::Error>(addresses: Vec<String>) -> Result<Self, E> {
        check_all(&addresses).map(|()| Self::One(Copies(addresses))).map_err(E::custom)
    }
}

// An untagged enum would hide which address is wrong, and why.
impl<'de> Deserialize<'de> for Entry {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(EntryVisitor)
    }
}

struct EntryVisitor;

impl<'de> Visitor<'de> for EntryVisitor {
    type Value = Entry;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("\"host:port\", `{ any = [..] }` for copies, or a list for a family")
    }

    fn visit_str<E: de::Error>(self, address: &str) -> Result<Entry, E> {
        Entry::checked(vec![address.to_owned()])
    }

    fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Entry, A::Error> {
        Entry::checked(AnyOf::deserialize(de::value::MapAccessDeserializer::new(table))?.any)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Entry, A::Error> {
        Vec::deserialize(de::value::SeqAccessDeserializer::new(list)).map(Entry::Family)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_saved_on_windows_read_the_same() {
        let expected = Addresses::new().with("a", "[::1]:80").with("w[3]", "my-host:81");
        let text = "\u{feff}[addresses]\r\na = '[::1]:80' # here\r\n\"w[3]\" = \"my-host:81\"";
        assert_eq!(parse(as_text(text.as_bytes()).unwrap()), Ok(expected));
    }

    #[test]
    fn only_a_whole_list_gives_a_size() {
        let table = parse("[addresses]\nw = ['h:1', 'h:2']\nwx = ['h:3']\n'v[1]' = 'h:4'").unwrap();
        let sizes = ["w", "wx", "v", "u"].map(|family| table.replicas(family));
        assert_eq!(sizes, [Some(2), Some(1), None, None]);
    }

    #[test]
    fn a_process_or_a_member_may_have_copies() {
        let text = "[addresses]\na = { any = ['h:1', 'h:2'] }\nw = ['h:3', { any = ['h:4'] }]";
        let expected = Addresses::new().with_any("a", ["h:1", "h:2"]);
        assert_eq!(parse(text), Ok(expected.with("w[0]", "h:3").with("w[1]", "h:4")));
    }

    #[test]
    fn other_encodings_are_named() {
        assert!(as_text(b"\xff\xfe[\0a\0").unwrap_err().contains("UTF-16"));
        assert!(as_text(b"[addresses]\n# caf\xe9").unwrap_err().starts_with("line 2 "));
    }

    #[test]
    fn each_mistake_has_its_line_and_cause() {
        for (entry, cause) in [
            ("a = 'host'", "\"host\" is not `host:port`"),
            ("a = 'host:0'", "from 1 to 65535"),
            ("a = 'host:65536'", "from 1 to 65535"),
            ("a = 'tcp://host:1'", "is not `host:port`"),
            ("a = ' host:1'", "is not `host:port`"),
            ("a = '::1:80'", "is not `host:port`"),
            ("a = ['host:1', 'host']", "\"host\" is not `host:port`"),
            ("a = { any = [] }", "at least one address"),
            ("a = { any = ['host:1', 'host'] }", "\"host\" is not `host:port`"),
            ("a = { all = ['host:1'] }", "unknown field `all`"),
            ("a = [['host:1']]", "`{ any = [..] }`"),
            ("a = 4000", "expected \"host:port\""),
            ("'w[01]' = 'host:1'", "is not a process name"),
            ("'a ' = 'host:1'", "is not a process name"),
            ("[adresses]", "unknown field `adresses`"),
        ] {
            let error = parse(&format!("[addresses]\n{entry}")).unwrap_err();
            assert!(error.contains("line 2") && error.contains(cause), "{entry}: {error}");
        }
        let twice = parse("[addresses]\nw = ['h:1']\n'w[0]' = 'h:2'");
        assert_eq!(twice.unwrap_err(), "`w[0]` is given two addresses");
        assert!(parse("").unwrap_err().contains("missing field `addresses`"));
    }
}
