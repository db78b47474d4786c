"""The program that Muster starts in the user's interpreter: `main.py scan FOLDER`, or `main.py serve`.

Its folder comes first on the import path, so that datadog-checks-base finds the modules which an Agent would inject.
"""

import sys

if __name__ == "__main__":
    if sys.argv[1] == "scan":
        from muster_worker.scan import print_scan

        print_scan(sys.argv[2])
    else:
        from muster_worker.server import serve

        serve()
