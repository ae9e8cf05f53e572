chorex::network!(
    mod m {
        async fn parent(cancelled: bool) -> Option<u32> {
            worker.send(20);
            if cancelled {
                return None;
            }
            Some(worker.recv::<u32>())
        }

        async fn worker() {
            let job: u32 = parent.recv();
            parent.send(job + 1);
        }
    }
);

fn main() {}
