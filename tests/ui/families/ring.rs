chorex::network!(
    mod m {
        #[replicas(8)]
        async fn worker(mine: u32) -> u32 {
            let (me, size) = (worker.index(), worker.len());
            let theirs: u32 = worker[(me + size - 1) % size].recv();
            worker[(me + 1) % size].send(mine);
            theirs
        }
    }
);

fn main() {}
