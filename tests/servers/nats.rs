//! Real NATS servers with JetStream.

use std::fs::{File, read_to_string};
use std::process::Command;

use crate::support::Folder;
use crate::{Process, eventually, free_port};

pub(crate) struct Nats {
    pub servers: Vec<Process>,
    ports: Vec<u16>,
    /// Server N keeps its streams in the folder `N`.
    pub folder: Folder,
}

impl Nats {
    /// Starts `count` servers. If there are several, they form a cluster.
    pub(crate) fn start(folder: Folder, count: usize, settings: &str) -> Nats {
        let ports: Vec<u16> = (0..count).map(|_| free_port()).collect();
        let routes: Vec<u16> = (0..count).map(|_| free_port()).collect();
        let urls: Vec<_> = routes.iter().map(|port| format!("nats://127.0.0.1:{port}")).collect();
        let start = |n: usize| {
            let cluster = format!(
                "cluster {{ name: test, listen: 127.0.0.1:{}, routes: {urls:?} }}",
                routes[n]
            );
            let settings = format!(
                "server_name: s{n}\nlisten: 127.0.0.1:{}\njetstream {{ store_dir: {:?} }}\n{}\n{settings}",
                ports[n],
                folder.path(&n.to_string()),
                if count > 1 { &cluster } else { "" },
            );
            let mut command = Command::new("nats-server");
            command.args(["-c", &folder.write(&format!("{n}.conf"), settings)]);
            command.stderr(File::create(folder.path(&format!("{n}.log"))).unwrap());
            Process(command.spawn().expect("nats-server is not on PATH"))
        };
        let nats = Nats { servers: (0..count).map(start).collect(), ports, folder };
        eventually("NATS is ready", || (0..count).all(|n| nats.log(n).contains("Server is ready")));
        nats
    }

    fn log(&self, server: usize) -> String {
        read_to_string(self.folder.path(&format!("{server}.log"))).unwrap()
    }

    pub(crate) fn urls(&self) -> String {
        let urls: Vec<String> =
            self.ports.iter().map(|port| format!("nats://127.0.0.1:{port}")).collect();
        urls.join(",")
    }

    /// The server that last said that it leads this stream.
    pub(crate) fn leader_of(&self, stream: &str) -> usize {
        let last_claim = |server: &usize| {
            let log = self.log(*server);
            let claim = log
                .lines()
                .rfind(|line| line.contains("new stream leader") && line.contains(stream));
            claim.map(|line| line.split_once("] ").unwrap().1.to_owned())
        };
        (0..self.servers.len()).max_by_key(last_claim).unwrap()
    }
}
