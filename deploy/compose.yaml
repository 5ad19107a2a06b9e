# export PS2O_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
# docker compose -f deploy/compose.yaml up --scale worker=4
#
# JOB is the job file's full path, IMAGE the image, and WORKERS how many workers the coordinator waits for.
# The coordinator reads the objective's files from the job file's folder, and sends them to the workers.
x-common: &common
  image: ${IMAGE:-ps2o}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # A few restarts cover crashes. Bad input fails the same way each time, and then stays down.
  restart: on-failure:5
  environment:
    PS2O_TOKEN: ${PS2O_TOKEN:?set PS2O_TOKEN to a secret}

services:
  coordinator:
    <<: *common
    command: >-
      coordinator /job.toml --set problem.directory=/job --listen [::]:7400 --workers ${WORKERS:-1} --out /data/run
      --linger 3s
    volumes:
      - ${JOB:-./kubernetes/job.toml}:/job.toml:ro
      - ${JOB:-./kubernetes/job.toml}/..:/job:ro
      - data:/data

  worker:
    <<: *common
    command: worker --coordinator coordinator:7400 --allow-command --directory .
    tmpfs: ["/tmp:mode=1777,exec"]

volumes:
  data:
