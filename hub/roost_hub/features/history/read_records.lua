local records = require('calls.record')
local _, args = ...

local found = {}
for _, ref in ipairs(args.refs) do
  local record = records.load(ref)
  if record then table.insert(found, records.summary(ref, record)) end
end
return {records = found}
