chorex::choreography! {
    mod m {
        async fn boss();
        #[replicas(3)]
        async fn worker(ok: bool);

        if worker.ok {}
        worker.ok -> worker.other: bool;
        boss.true -> worker[+1].x: bool;
        worker.ok -> each boss.all: bool;
        boss.1 -> worker[0].first: u8;
        worker[1].{ println!("{first}"); }
        boss.{ let chosen = 2; }
        boss.1 -> worker[chosen].x: u8;
        for one in worker.iter() {
            if one.ok {
                break;
            }
        }
    }
}

fn main() {}
