"""Prints what a memray capture still holds at its end, as tickwarden's `report` expects it."""

import json
import os

from memray import FileReader

capture = FileReader(os.path.join(os.environ["TICKWARDEN_PROFILE_DIR"], "memray.bin"))
for record in capture.get_leaked_allocation_records():
    stack = record.stack_trace()
    own = [frame for frame in stack if "/lib/python" not in frame[1] and not frame[1].startswith("<")]
    if own and record.size > 100_000:
        function, file, line = own[0]
        print(json.dumps({"file": file, "line": line, "function": function, "bytes": record.size}))
