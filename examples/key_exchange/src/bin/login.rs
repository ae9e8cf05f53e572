//! A client logs in over TCP, with its password under a key that the two have just agreed on.
//!
//! `cargo run -p key-exchange --features tcp --bin login` runs both ends on loopback.

use std::error::Error;

use chorex::transport::{Addresses, Tcp};
use key_exchange::handshake;
use tokio::net::TcpListener;

chorex::network!(
    mod login {
        async fn client(secret: u64, password: &str) -> bool {
            let key = handshake::initiator(secret).run_with(responder = server);
            server.send(key.apply(password.as_bytes()));
            server.recv::<bool>()
        }

        async fn server(secret: u64) {
            let key = handshake::responder(secret).run_with(initiator = client);
            let password = key.apply(&client.recv::<Vec<u8>>());
            client.send(password == b"open sesame");
        }
    }
);

async fn log_in(password: &str) -> Result<bool, Box<dyn Error>> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let addresses = Addresses::new().with("server", listener.local_addr()?);
    let client = login::client(123_456, password).run_on(Tcp::new(addresses.clone()));
    let server = login::server(654_321).run_on(Tcp::new(addresses).with_listener(listener));
    Ok(tokio::try_join!(client, server)?.0)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    for password in ["open barley", "open sesame"] {
        println!("{password}: {}", if log_in(password).await? { "welcome" } else { "denied" });
    }
    Ok(())
}

#[tokio::test]
async fn only_the_right_password_is_taken() {
    assert!(log_in("open sesame").await.unwrap());
    assert!(!log_in("open barley").await.unwrap());
}
