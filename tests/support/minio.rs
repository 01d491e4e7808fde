//! A real S3 server on loopback.

use std::{fs, path::PathBuf, process::Command};

use super::{
    Daemon, Outcome, Program, World, http,
    restic::{Restic, installed},
    spare_port, wait_until,
};

pub const ID: &str = "the-root-id";
pub const SECRET: &str = "the/root+secret";

pub struct Minio {
    pub port: u16,
    folder: PathBuf,
    pub server: Option<Daemon>,
}

impl Minio {
    pub fn start(world: &World) -> Option<Self> {
        let mut minio = Self { port: spare_port(), folder: world.path("minio"), server: None };
        ["minio", "minio-client", "restic"].into_iter().all(installed).then(|| {
            minio.resume();
            minio
        })
    }

    /// Starts the server again.
    pub fn resume(&mut self) {
        let mut command = Command::new("minio");
        command.args(["server", "--quiet", "--address", &format!("127.0.0.1:{}", self.port)]);
        command.arg("--certs-dir").arg(self.folder.join("certs")).arg(self.folder.join("data"));
        command.envs([("MINIO_ROOT_USER", ID), ("MINIO_ROOT_PASSWORD", SECRET)]);
        // It would call its makers, and refuse a folder on the system's own disk.
        command.envs([("MINIO_UPDATE", "off"), ("MINIO_BROWSER", "off"), ("MINIO_CI_CD", "on")]);
        self.server = Some(Daemon::start(command));
        let health = format!("http://127.0.0.1:{}/minio/health/cluster", self.port);
        wait_until("MinIO", || {
            http::try_request("GET", &health, &[], b"").is_ok_and(|it| it.status == 200)
        });
    }

    /// Runs its client, to which the server is `s3`.
    #[track_caller]
    pub fn mc(&self, args: &[&str]) -> Outcome {
        let mut command = Command::new("minio-client");
        command.arg("--config-dir").arg(self.folder.join("client")).args(args);
        command.env("MC_HOST_s3", format!("http://{ID}:{SECRET}@127.0.0.1:{}", self.port));
        Daemon::start(command).finish().ok()
    }

    /// Makes a bucket, and gives its place.
    pub fn bucket(&self, name: &str, options: &[&str]) -> String {
        self.mc(&[&["mb", &format!("s3/{name}")], options].concat());
        format!("s3:http://127.0.0.1:{}/{name}", self.port)
    }

    /// Makes a key that may do only these things, and gives a file with it.
    pub fn key(&self, id: &str, actions: &[&str]) -> String {
        let (policy, file) = (self.folder.join(format!("{id}.json")), self.folder.join(id));
        let statement = serde_json::json!({"Effect": "Allow", "Action": actions, "Resource": ["arn:aws:s3:::*"]});
        fs::write(
            &policy,
            serde_json::json!({"Version": "2012-10-17", "Statement": [statement]}).to_string(),
        )
        .unwrap();
        self.mc(&["admin", "user", "add", "s3", id, SECRET]);
        self.mc(&["admin", "policy", "create", "s3", id, policy.to_str().unwrap()]);
        self.mc(&["admin", "policy", "attach", "s3", id, "--user", id]);
        fs::write(
            &file,
            format!(
                "[default]\r\naws_access_key_id = {id}\r\naws_secret_access_key = {SECRET}\r\n"
            ),
        )
        .unwrap();
        file.to_str().unwrap().into()
    }
}

/// A program with the root's key in its variables.
pub fn with_keys(program: &Program) -> Program {
    program.with_env("AWS_ACCESS_KEY_ID", ID).with_env("AWS_SECRET_ACCESS_KEY", SECRET)
}

/// restic on a bucket or a folder.
pub fn restic(place: &str, password: &str) -> Restic {
    Restic::in_folder(place.as_ref(), password)
}
