chorex::network!(
    mod m {
        async fn p(items: Vec<u8>) {
            items.iter().for_each(|item| q.send(*item));
            let later = async { q.recv::<u8>() };
            assert_eq!(items, [], "{}", q.recv::<u8>());
            tokio::join!(q.recv::<u8>(), std::future::ready(()));
            macro_rules! greet {
                () => {
                    q.send(0)
                };
            }
            fn helper() {
                q.send(1);
            }
            let array = [0; q.recv::<usize>()];
            async fn ask() -> u8 {
                q.recv::<u8>()
            }
            tokio::join!(ask(), ask());
        }

        async fn q() {}
    }
);

fn main() {}
