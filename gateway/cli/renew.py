"""`cohda coalition renew`."""

import argparse

from gateway.cli.coalition import add_folder_argument, add_key_argument
from gateway.cli.output import print_json, say
from gateway.service.coalition_folder import CoalitionFolder
from gateway.service.errands import serve_renewals
from gateway.service.renewal_desk import RenewalDesk


def renew_arguments(parser: argparse.ArgumentParser) -> None:
    add_folder_argument(parser)
    add_key_argument(parser)


def renew(args: argparse.Namespace) -> None:
    folder = CoalitionFolder(args.dir)
    desk = RenewalDesk(folder, args.authority_key)
    own = desk.renew_own()
    if own:  # said at once: it stays done even if the broker is down
        say(f"Renewed {', '.join(own)}. Any broker that is not run from {args.dir} needs the new files.")
    serve_renewals(folder, desk)
    for warning in desk.warnings():
        say(warning)
    if args.json:
        print_json({"renewed": own, "members_renewed": desk.renewed, "members_waiting": desk.waiting})
    elif desk.renewed:
        print(f"Sent new certificates to {', '.join(sorted(desk.renewed))}.")
    elif not desk.waiting:
        print("No member is waiting for a certificate.")
    if desk.offline:
        raise desk.offline
