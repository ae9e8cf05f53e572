//! The auth protocol, with each process in an operating-system process of its own.
//!
//! ```text
//! cargo run --example distributed --all-features -- tcp
//! cargo run --example distributed --all-features -- nats --kill gate
//! cargo run --example distributed --all-features -- tcp --process gate --peers peers.toml
//! ```

mod authority;
mod broker;
mod launcher;
mod options;

use std::error::Error;
use std::process::ExitCode;
use std::time::Duration;

use chorex::transport::{Addresses, Limits, Nats, Tcp, Tls, Transport, async_nats};
use clap::Parser;

use self::options::{Medium, Name, Options};

chorex::network!(
    mod auth {
        async fn client(wrong_guesses: u32) -> String {
            println!("{RUNNING}");
            let mut guesses = (0..wrong_guesses).map(|n| format!("guess {n}"));
            loop {
                gate.send(guesses.next().unwrap_or_else(|| "open sesame".to_owned()));
                match gate.offer() {
                    Granted => return store.recv::<String>(),
                    Denied => tokio::time::sleep(Duration::from_millis(50)).await,
                }
            }
        }

        async fn gate() {
            println!("{RUNNING}");
            loop {
                let guess: String = client.recv();
                if guess == store.recv::<String>() {
                    client.select(Granted);
                    store.select(Granted);
                    break;
                }
                client.select(Denied);
                store.select(Denied);
            }
        }

        async fn store(secret: String, token: String) {
            println!("{RUNNING}");
            loop {
                gate.send(secret.clone());
                match gate.offer() {
                    Granted => break,
                    Denied => {}
                }
            }
            client.send(token);
        }
    }
);

/// What a process prints once it has met its peers.
const RUNNING: &str = "running";

type Fallible = Result<(), Box<dyn Error>>;

fn main() -> ExitCode {
    let options = Options::parse();
    let result = match options.process {
        Some(name) => run_one(name, &options),
        None => launcher::run_all(&options),
    };
    if let Err(error) = &result {
        eprintln!("error: {error}");
    }
    ExitCode::from(u8::from(result.is_err()))
}

/// All that a real machine does: choose a transport, and run one process on it.
#[tokio::main]
async fn run_one(name: Name, options: &Options) -> Fallible {
    let tcp = || Addresses::from_file(&options.peers).map(Tcp::new);
    match options.medium {
        Medium::Tcp => play(name, tcp()?, options).await,
        Medium::Tls => {
            let file = |name: &str| options.keys.join(name);
            let (certificate, key) = (file(&format!("{name}.pem")), file(&format!("{name}.key")));
            let tls = Tls::from_pem_files(file("authority.pem"), certificate, key)?;
            play(name, tcp()?.with_tls(tls), options).await
        }
        Medium::Nats => {
            let server = options.server.as_deref().ok_or("`nats --process` needs `--server`")?;
            play(name, Nats::new(async_nats::connect(server).await?, "example.auth"), options).await
        }
    }
}

async fn play(name: Name, transport: impl Transport, options: &Options) -> Fallible {
    // Over NATS, silence is the only sign that a peer was killed.
    let limits = Limits::new().silence_timeout(Duration::from_secs(3));
    match name {
        Name::Client => {
            let token =
                auth::client(options.wrong_guesses).limits(limits).run_on(transport).await?;
            println!("got {token}");
        }
        Name::Gate => auth::gate().limits(limits).run_on(transport).await?,
        Name::Store => {
            let store = auth::store("open sesame".to_owned(), "token-1729".to_owned());
            store.limits(limits).run_on(transport).await?;
        }
    }
    Ok(())
}
