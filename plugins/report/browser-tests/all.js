// One process runs every test, so that each browser starts once and each run is made once.

import "./report.js";
import "./truth.js";
import "./tools.js";
import "./screens.js";
import "./live.js";
