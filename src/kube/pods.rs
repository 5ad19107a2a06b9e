//! Pod specs. All meet the restricted Pod Security Standard.

use serde_json::{Value as Json, json};

use super::Deployment;

pub(super) const GRPC_PORT: u16 = 7400;
pub(super) const HTTP_PORT: u16 = 7402;
/// The kubelet's gRPC probes cannot speak TLS, so health checks get a port of their own.
const HEALTH_PORT: u16 = 7401;
/// The user of deploy/Dockerfile.
const USER: u32 = 65532;
const CONFIG: &str = "/etc/ps2o/job";
const SECRET: &str = "/etc/ps2o/secret";
pub(super) const RUN_FOLDER: &str = "/data/run";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Coordinator,
    Worker,
    Fetch,
}

impl Role {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Coordinator => "coordinator",
            Self::Worker => "worker",
            Self::Fetch => "fetch",
        }
    }
}

impl Deployment<'_> {
    /// Only checked names and numbers go in here, so there is nothing for Kubernetes to expand but `$(POD_IP)`.
    fn arguments(&self, role: Role) -> Vec<String> {
        let (name, file) = (&self.name, &self.contents.texts[0].0);
        let own = match role {
            Role::Fetch => return vec!["archive".into()],
            Role::Worker => {
                let allow = if self.contents.runs_a_program { "--allow-command --directory ." } else { "" };
                format!(
                    "worker --coordinator {name}-coordinator:{GRPC_PORT} --advertise $(POD_IP) --give-up 1h --cores {} {allow}",
                    self.cores
                )
            }
            Role::Coordinator if self.contents.is_study => {
                format!(
                    "study {CONFIG}/{file} --out {RUN_FOLDER} --workers-per-run {} --linger 20s --give-up 24h",
                    self.args.workers_per_run
                )
            }
            Role::Coordinator => {
                let extend = if self.args.resume { "--extend" } else { "" };
                let in_image = if self.contents.objective.is_none() { "--set problem.directory=." } else { "" };
                format!(
                    "coordinator {CONFIG}/{file} --out {RUN_FOLDER} --workers {} --http [::]:{HTTP_PORT} --json --linger 20s --give-up 24h {extend} {in_image}",
                    self.workers
                )
            }
        };
        format!("{own} --listen [::]:{GRPC_PORT} --health [::]:{HEALTH_PORT}")
            .split_whitespace()
            .map(String::from)
            .collect()
    }

    /// Each volume with where it is mounted.
    fn volumes(&self, role: Role) -> Vec<(Json, Json)> {
        let items = self.config_items();
        let volume = |name: &str, kind: &str, source: Json, path: &str, read_only: bool| {
            (json!({"name": name, kind: source}), json!({"name": name, "mountPath": path, "readOnly": read_only}))
        };
        let secret_name = self.args.secret.as_ref().unwrap_or(&self.name);
        let secret = volume("secret", "secret", json!({"secretName": secret_name, "defaultMode": 0o440}), SECRET, true);
        let data =
            volume("data", "persistentVolumeClaim", json!({"claimName": self.name}), "/data", role == Role::Fetch);
        match role {
            Role::Coordinator => {
                vec![secret, volume("job", "configMap", json!({"name": self.name, "items": items}), CONFIG, true), data]
            }
            Role::Worker => vec![secret, volume("scratch", "emptyDir", json!({}), "/tmp", false)],
            Role::Fetch => vec![data],
        }
    }

    pub(super) fn pod(&self, role: Role) -> Json {
        let (volumes, mounts): (Vec<_>, Vec<_>) = self.volumes(role).into_iter().unzip();
        let cpu = if role == Role::Worker { self.cores.to_string() } else { "250m".into() };
        let mut container = json!({
            "name": role.name(),
            "image": self.args.image,
            "args": self.arguments(role),
            "resources": {"requests": {"cpu": cpu, "memory": self.args.memory}},
            "securityContext": {"allowPrivilegeEscalation": false, "readOnlyRootFilesystem": true, "capabilities": {"drop": ["ALL"]}},
            "volumeMounts": mounts,
            "terminationMessagePolicy": "FallbackToLogsOnError",
        });
        if role != Role::Fetch {
            let probe = |period, failures| json!({"grpc": {"port": HEALTH_PORT}, "periodSeconds": period, "timeoutSeconds": 5, "failureThreshold": failures});
            container["env"] = json!([
                {"name": "PS2O_TOKEN_FILE", "value": format!("{SECRET}/token")},
                {"name": "PS2O_TLS", "value": SECRET},
                {"name": "PS2O_LOG_FORMAT", "value": "json"},
                {"name": "POD_IP", "valueFrom": {"fieldRef": {"fieldPath": "status.podIP"}}},
            ]);
            container["ports"] = json!([{"name": "grpc", "containerPort": GRPC_PORT}]);
            container["readinessProbe"] = probe(2, 30);
            container["livenessProbe"] = probe(20, 15);
        }
        let mut pod = json!({
            "restartPolicy": "Never",
            "automountServiceAccountToken": false,
            // Or a Service's name would turn into PS2O_… variables.
            "enableServiceLinks": false,
            "securityContext": {"runAsNonRoot": true, "runAsUser": USER, "runAsGroup": USER, "fsGroup": USER, "seccompProfile": {"type": "RuntimeDefault"}},
            "containers": [container],
            "volumes": volumes,
        });
        let selector = |role| json!({"matchLabels": self.labels(Some(role))});
        match role {
            Role::Worker => {
                let spread = json!({"maxSkew": 1, "topologyKey": "kubernetes.io/hostname", "whenUnsatisfiable": "ScheduleAnyway", "labelSelector": selector(role)});
                pod["topologySpreadConstraints"] = json!([spread]);
            }
            // While the coordinator runs, the volume can be mounted only on its node.
            Role::Fetch => {
                let beside = json!({"weight": 100, "podAffinityTerm": {"topologyKey": "kubernetes.io/hostname", "labelSelector": selector(Role::Coordinator)}});
                pod["affinity"] = json!({"podAffinity": {"preferredDuringSchedulingIgnoredDuringExecution": [beside]}});
                pod["activeDeadlineSeconds"] = 3600.into();
            }
            Role::Coordinator => {}
        }
        pod
    }
}
