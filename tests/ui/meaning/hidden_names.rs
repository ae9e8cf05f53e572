#![allow(non_upper_case_globals)]

const ok: u32 = 0;

chorex::network!(
    mod constant_as_pattern {
        enum Reply {
            Code(u32),
        }

        async fn p() {
            q.select(Reply::Code(7));
        }

        async fn q() {
            match p.offer() {
                Reply::Code(ok) => {}
                _ => p.recv::<()>(),
            }
        }
    }
);

chorex::network!(
    mod hidden_constant {
        const ROUNDS: usize = 1;

        mod other {
            pub const ROUNDS: usize = 2;
        }

        async fn p() {
            use other::*;
            for _ in 0..ROUNDS {
                q.send(());
            }
        }

        async fn q() {
            p.recv::<()>();
        }
    }
);

chorex::network!(
    mod hidden_type {
        type Id = u8;

        async fn p() {
            q.send(200);
        }

        async fn q() {
            type Id = u64;
            p.recv::<Id>();
        }
    }
);

chorex::network!(
    mod hidden_err {
        async fn p() {
            use std::result::Result::Ok as Err;
            Err::<(), String>(())?;
        }
    }
);

fn main() {}
