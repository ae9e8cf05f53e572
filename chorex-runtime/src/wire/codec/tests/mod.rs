mod changes;
mod generated;
mod limits;
#[cfg(feature = "msgpack")]
mod message_pack;
mod postcard;
mod properties;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Buffer, Codec, Coded, Format, HEADER};

/// The formats that are meant never to give a wrong value.
const SAFE_FORMATS: &[Format] = &[
    Format::Checked,
    #[cfg(feature = "msgpack")]
    Format::MessagePack,
];

/// Both ends of a link.
struct Link {
    sender: Buffer,
    receiver: Buffer,
}

impl Link {
    fn new(format: Format) -> Self {
        Self { sender: Buffer::writing(format), receiver: Buffer::default() }
    }

    /// The message, without its header.
    fn write<T: Serialize + DeserializeOwned>(&mut self, value: &T) -> Result<Vec<u8>, String> {
        self.sender.bytes.clear();
        self.sender.put(0, value).map_err(|error| format!("sending: {error}"))?;
        Ok(self.sender.bytes.split_off(HEADER))
    }

    fn open(&mut self, message: &[u8]) -> Coded<u32> {
        let end = &mut self.receiver;
        (end.bytes, end.position, end.end) = (message.to_vec(), 0, message.len());
        end.open()
    }

    fn read<T: Serialize + DeserializeOwned>(&mut self, message: &[u8]) -> Result<T, String> {
        let value = self.open(message).and_then(|variant| self.receiver.take(variant));
        value.map_err(|error| error.to_string())
    }
}

/// Sends a value as one type, and receives it as another.
fn pass<T: Serialize + DeserializeOwned>(
    format: Format,
    value: &(impl Serialize + DeserializeOwned),
) -> Result<T, String> {
    let mut link = Link::new(format);
    link.write(value).and_then(|message| link.read(&message))
}

#[track_caller]
fn assert_says<T>(result: Result<T, String>, parts: &[&str]) {
    let Err(error) = result else { panic!("there is no error that says {parts:?}") };
    assert!(parts.iter().all(|part| error.contains(part)), "{error}\ndoes not say {parts:?}");
}

/// Defines types with the usual derives.
macro_rules! types {
    ($($item:item)*) => {$(
        #[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
        $item
    )*};
}

use types;
