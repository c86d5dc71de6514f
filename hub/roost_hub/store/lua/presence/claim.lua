-- A login: take over the agent's presence, and sort out the calls that the last socket left.
--include lib/presence
--include lib/progress
local fields, still_held = ARGV[1], {}
for _, id in ipairs(cjson.decode(ARGV[2])) do still_held[id] = true end

result.conn = math.max(now, conn + 1)
result.previous_node = node
result.calls = {}
go_online(fields, result.conn)

local instance = cjson.decode(fields).instance
for order, id in ipairs(redis.call('ZRANGE', open_calls, 0, -1)) do
  local call, given_to = progress(id)
  if given_to ~= instance then
    end_call(id, AGENT_GONE, 0)
  elseif call.seq > 0 and not still_held[id] then
    end_call(id, DATA_LOST, 0)
  else
    call.order = order
    result.calls[id] = call
  end
end
return cjson.encode(result)
