local calls = require('calls.call')
local _, args = ...

local call, others = calls.key(args.request_id), {}
for node in string.gmatch(redis.call('HGET', call, 'caller_nodes') or '', '%S+') do
  if node ~= args.node then table.insert(others, node) end
end
-- HDEL comes first because a full store refuses a script only if its first write adds data.
redis.call('HDEL', call, 'caller_nodes')
if #others > 0 then redis.call('HSET', call, 'caller_nodes', table.concat(others, ' ')) end
return {nodes = others}
