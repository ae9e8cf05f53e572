chorex::choreography! {
    mod m {
        async fn boss();
        #[replicas(3)]
        async fn worker(ok: bool);

        if worker.ok {}
        worker.ok -> worker.other: bool;
        boss.true -> worker[+1].x: bool;
        worker.ok -> each boss.all: bool;
    }
}

fn main() {}
