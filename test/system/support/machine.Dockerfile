# A Debian that boots, with Node in /usr/local/bin and kvfs installed as the README says.
ARG BASE
FROM $BASE
RUN apt-get update && apt-get install -y --no-install-recommends systemd fuse3
COPY kvfs-*.tgz /root/
RUN npm install --global --ignore-scripts /root/kvfs-*.tgz
# The kernel is the host's, and no test needs these.
RUN systemctl mask systemd-binfmt.service systemd-sysctl.service systemd-modules-load.service systemd-pstore.service \
    getty.target timers.target && useradd --uid 1000 app && mkdir -p /var/log/journal
CMD ["/lib/systemd/systemd"]
