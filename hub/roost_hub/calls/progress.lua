-- Where an open call stands, for the node that takes it over. See Progress in calls/model.py.
local function progress(id)
  local session, seq, size, held, watchers, task, in_session, instance = unpack(redis.call('HMGET',
    call_key(id), 'session', 'seq', 'size', 'held', 'watchers', 'task', 'in_session', 'instance'))
  return {
    session_id = session, seq = tonumber(seq), size = tonumber(size), held = tonumber(held),
    watchers = watchers, detached = task ~= '', in_session = in_session == '1',
  }, instance
end
