//! A private `nats-server` on a free loopback port.

use std::io::{self, BufRead, BufReader};
use std::process::{Child, Command, Stdio};

/// The server is killed when this is dropped.
pub struct Broker {
    child: Child,
    pub address: String,
}

impl Broker {
    /// Starts the `nats-server` on the `PATH`, and waits until it listens.
    pub fn start(arguments: &[&str]) -> io::Result<Self> {
        let mut command = Command::new("nats-server");
        command.args(["--addr", "127.0.0.1", "--port", "-1"]).args(arguments);
        let mut child = command.stderr(Stdio::piped()).spawn().map_err(|error| {
            io::Error::new(error.kind(), format!("cannot start `nats-server` from PATH: {error}"))
        })?;
        let log = child.stderr.take().ok_or(io::ErrorKind::BrokenPipe)?;
        let mut broker = Self { child, address: String::new() };

        let mut lines = BufReader::new(log).lines().map_while(Result::ok);
        let address = lines.by_ref().find_map(|line| {
            Some(line.split_once("Listening for client connections on ")?.1.to_owned())
        });
        broker.address = address.ok_or_else(|| io::Error::other("`nats-server` did not start"))?;
        // A full pipe would stall the server.
        std::thread::spawn(|| lines.for_each(drop));
        Ok(broker)
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
