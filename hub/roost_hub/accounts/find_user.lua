local users, args = ...

local record = redis.call('HGET', users, args.id_or_login)
if not record then
  local id = redis.call('HGET', users .. ':logins', args.id_or_login)
  record = id and redis.call('HGET', users, id)
end
if record then return {record = record} end
