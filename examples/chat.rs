//! A chat server. Each connection is a member of an open family, and one process is the room.
//!
//! Run `cargo run --example chat`, and join with `nc 127.0.0.1 4000`. After Ctrl-C nobody new is
//! admitted, and the server ends when the last guest has left.

use futures_util::{StreamExt, stream};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;

chorex::network!(
    mod chat {
        /// Gives the number of lines that were said.
        async fn room() -> usize {
            let mut said = 0;
            while let Some(speaker) = guest.next() {
                let line = tokio::select! {
                    text = speaker.recv::<String>() => format!("guest {}{text}\n", speaker.index()),
                    _ = speaker.ended() => format!("guest {} was cut off\n", speaker.index()),
                };
                said += 1;
                for listener in guest.iter() {
                    // A guest that does not keep up misses lines. A plain `send` would not compile:
                    // the room and a guest could each wait for the other to read.
                    let _ = listener.try_send::<String>(line.clone());
                }
            }
            said
        }

        #[replicas(open)]
        #[may_fail]
        async fn guest(connection: impl AsyncRead + AsyncWrite) {
            let (input, mut output) = tokio::io::split(connection);
            let mut lines = BufReader::new(input).lines();
            room.send(" has joined".to_owned());
            loop {
                tokio::select! {
                    line = room.recv::<String>() => output.write_all(line.as_bytes()).await?,
                    // A guest types something, or leaves, sooner or later.
                    typed = chorex::eventually(lines.next_line()) => match typed? {
                        Some(text) => room.send(format!(": {text}")),
                        None => break,
                    }
                }
            }
            room.close();
            room.send(" has left".to_owned());
        }
    }
);

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let listener = TcpListener::bind("127.0.0.1:4000").await?;
    println!("listening on {}", listener.local_addr()?);
    let accepted = stream::poll_fn(move |cx| listener.poll_accept(cx).map(Some));
    let guests = accepted
        .filter_map(async |connection| Some(chat::guest(connection.ok()?.0)))
        .take_until(tokio::signal::ctrl_c());
    println!("{} lines were said", chat::run(chat::room(), guests).await?.room);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn guests_hear_each_other_come_talk_and_go() {
    let (door, mut arrivals) = tokio::sync::mpsc::unbounded_channel();
    let guests = stream::poll_fn(move |cx| arrivals.poll_recv(cx)).map(chat::guest);
    let server = tokio::spawn(chat::run(chat::room(), guests));
    let join = move || {
        let (near, far) = tokio::io::duplex(1024);
        door.send(far).unwrap();
        near
    };
    let mut first = BufReader::new(join()).lines();
    let mut hear = async || first.next_line().await.unwrap().unwrap();
    assert_eq!(hear().await, "guest 0 has joined");
    let mut second = join();
    assert_eq!(hear().await, "guest 1 has joined");
    second.write_all(b"hello\n").await.unwrap();
    assert_eq!(hear().await, "guest 1: hello");
    second.write_all(b"\xff\n").await.unwrap();
    assert_eq!(hear().await, "guest 1 was cut off");
    drop(join);
    first.get_mut().shutdown().await.unwrap();
    assert_eq!(server.await.unwrap().unwrap().room, 5);
}

#[test]
#[cfg(feature = "simulation")]
fn the_room_outlasts_guests_that_are_cut_off() {
    chorex::simulation::Simulation::new().seeds(200).run(async || {
        let guests = ["hello\n", "", "one\ntwo\n"];
        let connect = |typed: &'static str| tokio::io::join(typed.as_bytes(), tokio::io::sink());
        let said =
            chat::run(chat::room(), stream::iter(guests).map(connect).map(chat::guest)).await;
        // At least that each was cut off, and at most also all that they had to say.
        assert!((3..=12).contains(&said.unwrap().room));
    });
}
