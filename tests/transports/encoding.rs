//! A value arrives equal, or the run fails and says where. Neighbours agree on how to write it.

use chorex::transport::{Limits, Streams};
use chorex::{Error, ErrorKind};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex, split};

use crate::setup::{assert_blames, assert_says};

chorex::network!(
    mod post {
        async fn sender<T: Clone>(value: T) {
            receiver.send(value.clone());
            receiver.send(value);
        }

        async fn receiver<T>() -> [T; 2] {
            [sender.recv::<T>(), sender.recv::<T>()]
        }
    }
);

trait Payload: Serialize + DeserializeOwned + Clone + Send + 'static {}

impl<T: Serialize + DeserializeOwned + Clone + Send + 'static> Payload for T {}

/// Sends a value between two builds. The sender has `limits`.
async fn post<T: Payload>(
    value: impl Payload,
    limits: Limits,
    (near, far): (DuplexStream, DuplexStream),
) -> (Result<(), Error>, Result<[T; 2], Error>) {
    tokio::join!(
        post::sender(value).limits(limits).run_on(Streams::new().with("receiver", near)),
        post::receiver().run_on(Streams::new().with("sender", far)),
    )
}

/// Makes the receiver's hello that of a program with fewer formats: 0 bytes of padding for
/// the first release, 1 for a build without MessagePack. The task returns what the sender wrote.
fn with_older_receiver(
    padding: usize,
) -> ((DuplexStream, DuplexStream), tokio::task::JoinHandle<Vec<u8>>) {
    let ((near, left), (right, far)) = (duplex(4096), duplex(4096));
    let ((mut from_sender, mut to_sender), (mut from_receiver, mut to_receiver)) =
        (split(left), split(right));
    tokio::spawn(async move {
        to_sender.write_u64(from_receiver.read_u64().await?).await?;
        let mut hello = vec![0; from_receiver.read_u32_le().await? as usize];
        from_receiver.read_exact(&mut hello).await?;
        hello.drain(padding..hello.iter().take_while(|&&byte| byte == 0x80).count());
        to_sender.write_u32_le(hello.len() as u32).await?;
        to_sender.write_all(&hello).await?;
        tokio::io::copy(&mut from_receiver, &mut to_sender).await?;
        to_sender.shutdown().await
    });
    let recording = tokio::spawn(async move {
        let mut written = Vec::new();
        while let Ok(byte) = from_sender.read_u8().await {
            written.push(byte);
            let _ = to_receiver.write_u8(byte).await;
        }
        written
    });
    ((near, far), recording)
}

fn contains(bytes: &[u8], part: &[u8]) -> bool {
    bytes.windows(part.len()).any(|window| window == part)
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Order {
    amount: u32,
}

#[tokio::test]
async fn a_changed_field_fails_the_receiver_by_name() {
    #[derive(Clone, Debug, Serialize, Deserialize)]
    struct Refund {
        amount: i32,
    }
    let (_, received) = post::<Refund>(Order { amount: 2 }, Limits::new(), duplex(4096)).await;
    let error = assert_blames(received, ErrorKind::Encoding, "sender");
    assert_says(&error, "in the field `amount` of `");
    assert_says(&error, "Refund`, the sender wrote an unsigned integer where the receiver reads a");
}

#[tokio::test]
async fn a_value_that_cannot_be_written_fails_both_ends_with_its_reason() {
    let early = std::time::UNIX_EPOCH - std::time::Duration::from_secs(1);
    let (sender, receiver) = post::<Order>(early, Limits::new(), duplex(4096)).await;
    for result in [sender, receiver.map(drop)] {
        let error = assert_blames(result, ErrorKind::Encoding, "sender");
        assert_says(&error, "SystemTime`, SystemTime must be later than UNIX_EPOCH");
    }
}

#[tokio::test]
async fn the_first_version_is_sent_plain_postcard() {
    let (order, (streams, written)) = (Order { amount: 7 }, with_older_receiver(0));
    let (_, received) = post::<Order>(order.clone(), Limits::new(), streams).await;
    assert_eq!(received.unwrap(), [order.clone(), order]);
    let written = written.await.unwrap();
    assert!(contains(&written, b"\x02\0\0\0\0\x07") && !contains(&written, b"amount"));
}

#[tokio::test]
async fn the_check_does_not_count_towards_the_size_limit() {
    let limits = Limits::new().max_message_bytes(2);
    assert!(post::<Order>(Order { amount: 127 }, limits, duplex(4096)).await.1.is_ok());
    let (sender, _) = post::<Order>(Order { amount: 128 }, limits, duplex(4096)).await;
    assert_says(&assert_blames(sender, ErrorKind::TooLarge, "sender"), "it takes 3 bytes");
}

#[cfg(feature = "msgpack")]
mod message_pack {
    use chorex::transport::Encoding;

    use super::*;

    const DESCRIBED: Limits = Limits::new().encoding(Encoding::MessagePack);

    #[tokio::test]
    async fn builds_with_and_without_a_default_field_understand_each_other() {
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        struct Noted {
            #[serde(default)]
            note: serde_json::Value,
            amount: i64,
        }
        let (_, received) = post::<Noted>(Order { amount: 7 }, DESCRIBED, duplex(4096)).await;
        assert_eq!(received.unwrap()[1], Noted { note: serde_json::Value::Null, amount: 7 });
        let noted = Noted { note: serde_json::json!({"by": ["post"]}), amount: 7 };
        let (_, received) = post::<Order>(noted, DESCRIBED, duplex(4096)).await;
        assert_eq!(received.unwrap()[1], Order { amount: 7 });
    }

    #[tokio::test]
    async fn a_neighbour_is_sent_the_best_that_it_reads() {
        let plain: &[u8] = b"\x02\0\0\0\0\x07";
        for (padding, sign) in
            [plain, b"\x0a\0\0\0\x80\0\0\0", b"\x81\xa6amount"].iter().enumerate()
        {
            let (streams, written) = with_older_receiver(padding);
            let (_, received) = post::<Order>(Order { amount: 7 }, DESCRIBED, streams).await;
            assert_eq!(received.unwrap()[1], Order { amount: 7 });
            assert!(contains(&written.await.unwrap(), sign), "{padding}");
        }
    }
}
