//! The commands that the server knows, and how their words are read.

use std::mem::take;
use std::time::Duration;

use bytes::Bytes;

use crate::codec::{self, Reply};

const MAX_LIFETIME: Duration = Duration::from_secs(100 * 365 * 24 * 60 * 60);

/// What a client asks for. Even one that needs no data goes to the store, to keep replies in order.
pub enum Command {
    Ping(Option<Bytes>),
    Get(Bytes),
    Set { key: Bytes, value: Bytes, lifetime: Option<Duration> },
    Delete(Vec<Bytes>),
    Increment(Bytes),
    CountKeys,
    Publish { channel: Bytes, payload: Bytes },
    Subscribe(Vec<Bytes>),
    Answer(Reply),
    Refuse(String),
}

impl Command {
    /// Gives `None` for no words, which Redis passes over.
    pub(crate) fn parse(mut words: Vec<Bytes>) -> Option<Self> {
        let (name, arguments) = words.split_first_mut()?;
        Some(parse(name, arguments).unwrap_or_else(Self::Refuse))
    }
}

fn parse(name: &[u8], arguments: &mut [Bytes]) -> Result<Command, String> {
    let mut buffer = [0; 16];
    Ok(match (lowercase(name, &mut buffer), arguments) {
        (b"ping", []) => Command::Ping(None),
        (b"ping", [text]) => Command::Ping(Some(take(text))),
        (b"get", [key]) => Command::Get(take(key)),
        (b"set", [key, value, options @ ..]) => {
            Command::Set { key: take(key), value: take(value), lifetime: lifetime(options)? }
        }
        (b"del", keys @ [_, ..]) => Command::Delete(keys.to_vec()),
        (b"incr", [key]) => Command::Increment(take(key)),
        (b"dbsize", []) => Command::CountKeys,
        (b"publish", [channel, payload]) => {
            Command::Publish { channel: take(channel), payload: take(payload) }
        }
        (b"subscribe", channels @ [_, ..]) => Command::Subscribe(channels.to_vec()),
        // `redis-cli --pipe` ends with ECHO, and its prompt starts with COMMAND DOCS.
        (b"echo", [text]) => Command::Answer(Reply::BulkString(take(text))),
        (b"command", _) => Command::Answer(Reply::Array(Vec::new())),
        (b"config", [action, names @ ..]) if !names.is_empty() => config(action, names)?,
        (
            name @ (b"ping" | b"get" | b"set" | b"del" | b"incr" | b"dbsize" | b"publish"
            | b"subscribe" | b"echo" | b"config"),
            _,
        ) => return Err(format!("wrong number of arguments for {} command", quote(name))),
        _ => return Err(format!("unknown command {}", quote(name))),
    })
}

/// Reads the options of SET.
fn lifetime(options: &[Bytes]) -> Result<Option<Duration>, &'static str> {
    let (unit, count): (fn(u64) -> Duration, _) = match options {
        [] => return Ok(None),
        [unit, count] if unit.eq_ignore_ascii_case(b"ex") => (Duration::from_secs, count),
        [unit, count] if unit.eq_ignore_ascii_case(b"px") => (Duration::from_millis, count),
        _ => return Err("syntax error: 'set' takes only EX seconds or PX milliseconds"),
    };
    match u64::try_from(codec::integer(count)?).map(unit) {
        Ok(lifetime) if !lifetime.is_zero() && lifetime <= MAX_LIFETIME => Ok(Some(lifetime)),
        _ => Err("invalid expire time in 'set' command: it must be from 1 ms to 100 years"),
    }
}

/// `redis-benchmark` asks whether the server writes to disk.
fn config(action: &[u8], names: &[Bytes]) -> Result<Command, String> {
    if !action.eq_ignore_ascii_case(b"get") {
        return Err(format!("unknown subcommand {} of 'config'", quote(action)));
    }
    let settings = [["save", ""], ["appendonly", "no"]].into_iter().filter(|[setting, _]| {
        names.iter().any(|name| name.eq_ignore_ascii_case(setting.as_bytes()))
    });
    Ok(Command::Answer(Reply::Array(settings.flatten().map(codec::text).collect())))
}

/// A name that does not fit in `buffer` is no command's, and stays as it is.
fn lowercase<'a>(name: &'a [u8], buffer: &'a mut [u8]) -> &'a [u8] {
    let Some(copy) = buffer.get_mut(..name.len()) else { return name };
    copy.copy_from_slice(name);
    copy.make_ascii_lowercase();
    copy
}

/// A client's word for an error reply, which must be one short line.
fn quote(word: &[u8]) -> String {
    format!("'{}'", word[..word.len().min(64)].escape_ascii())
}
