# Sourced by the scripts.
# shellcheck shell=bash

root=$(cd "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/../.." && pwd)

say() { echo "mfc_planner: $*" >&2; }

die() {
  say "$@"
  exit 1
}

# Install Debian packages when running as root. Anyone else is told which ones to install.
install_system_packages() {
  (($#)) || return 0
  if ((EUID == 0)) && command -v apt-get >/dev/null; then
    say "installing system packages: $*"
    { apt-get update -qq || true; } >&2
    DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends \
      -o DPkg::Lock::Timeout=120 "$@" </dev/null >&2 && return
  fi
  die "system packages are missing. On Debian or Ubuntu, run: sudo apt-get install $*"
}

# require_programs PROGRAM:PACKAGE...
require_programs() {
  local pair missing=()
  for pair; do
    command -v "${pair%%:*}" >/dev/null || missing+=("${pair#*:}")
  done
  install_system_packages "${missing[@]}"
}

# choose_python CHECK CANDIDATE...: set `python` to the first that runs CHECK without an error.
choose_python() {
  local check=$1
  shift
  for python; do
    "$python" -c "$check" 2>/dev/null && return
  done
  return 1
}

# Keep ROS traffic on localhost, in a domain that is not the user's own, whatever the usual
# variables say. This mirrors mfc_planner/ros/isolation.py, which gives the reasons.
isolate_ros() {
  [[ ${MFC_PLANNER_ISOLATE:-} != 0 ]] || return 0
  local domain=$((1 + RANDOM % 50 * 2))
  [[ ${ROS_DOMAIN_ID:-} != *[13579]*( ) ]] || domain=$((domain + 1))
  domain=${MFC_PLANNER_DOMAIN_ID:-$domain}
  [[ $domain =~ ^[0-9]{1,3}$ ]] && ((10#$domain <= 232)) ||
    die "MFC_PLANNER_DOMAIN_ID must be a number from 0 to 232, not '$domain'"
  export {ROS,MFC_PLANNER}_DOMAIN_ID=$((10#$domain))
  export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST SKIP_DEFAULT_XML_FILE=1
  unset ROS_{STATIC_PEERS,DISCOVERY_SERVER,SUPER_CLIENT,LOCALHOST_ONLY} ROS2_EASY_MODE \
    FAST{DDS,RTPS}_DEFAULT_PROFILES_FILE FASTDDS_ENVIRONMENT_FILE CYCLONEDDS_URI
  [[ ${ROS_DISTRO:-} != humble ]] || export ROS_LOCALHOST_ONLY=1
  [[ ${RMW_IMPLEMENTATION:-} == rmw_@(fastrtps|cyclonedds)_cpp ]] || unset RMW_IMPLEMENTATION
}
