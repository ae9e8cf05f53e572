chorex::network!(
    mod m {
        async fn p(flag: bool) {
            #[cfg(debug_assertions)]
            q.send(1);
            #[cfg_attr(unix, cfg(test))]
            let value = q.recv::<u8>();
            match flag {
                #[cfg(test)]
                true => return,
                _ => {}
            }
            match q.offer() {
                #[cfg(test)]
                Extra => {}
                Plain => {}
            }
        }

        async fn q() {}
    }
);

fn main() {}
