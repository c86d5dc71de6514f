--include agents/slot
-- `node` is empty while the agent is offline. `conn` grows with every login, and fences the last.
local node, conn, seen, wait_until, resumes =
  unpack(redis.call('HMGET', presence, 'node', 'conn', 'seen', 'wait_until', 'resumes'))
node, conn = node or '', tonumber(conn) or 0

local function record_status(online)
  if redis.call('HGET', presence, 'report_status') == '1' then
    record_fact({type = 'status', online = online})
  end
  if redis.call('EXISTS', listed) == 1 then record_fact({type = 'listing'}) end
end

local function go_online(fields_json, new_conn)
  for name, value in pairs(cjson.decode(fields_json)) do
    redis.call('HSET', presence, name, value == true and 1 or value or 0)
  end
  redis.call('HSET', presence, 'conn', new_conn, 'seen', now, 'wait_until', 0, 'revoked', 0)
  redis.call('PERSIST', presence)
  if node == '' then record_status(true) end
end

-- Calls wait until `deadline` for an agent that can resume them; otherwise they end now.
local function go_offline(deadline)
  if node ~= '' then record_status(false) end
  if resumes ~= '1' or deadline <= now then
    deadline = 0
    end_all_calls(AGENT_GONE)
  end
  redis.call('HSET', presence, 'node', '', 'wait_until', deadline)
  -- Kept for a day, so that a node that was cut off from the store still finds itself fenced.
  if deadline == 0 then redis.call('PEXPIRE', presence, 86400000) end
  return deadline
end
