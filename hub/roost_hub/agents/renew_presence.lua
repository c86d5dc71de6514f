-- A sign of life from a socket. Restores its presence if that was reaped or lost meanwhile.
--include agents/presence
local own_conn, fields = tonumber(ARGV[1]), ARGV[2]

if conn > own_conn then
  result.superseded = true
  result.revoked = redis.call('HGET', presence, 'revoked') == '1'
  return cjson.encode(result)
end
if conn < own_conn or node == '' then
  go_online(fields, own_conn)
  result.restored = true
else
  local beat = cjson.decode(fields)
  redis.call('HSET', presence, 'seen', now,
    'last_heartbeat', beat.last_heartbeat, 'active_sessions', beat.active_sessions)
end
local open = redis.call('ZRANGE', open_calls, 0, -1)
if #open > 0 then result.open_calls = open end
return cjson.encode(result)
