# Running the host's programs, with errors that Vagrant prints without a backtrace.

module Pazz
  def self.error(message)
    Class.new(Vagrant::Errors::VagrantError) { error_message(message) }.new
  end

  def self.run(*command)
    done = Vagrant::Util::Subprocess.execute(*command.map(&:to_s))
    raise error("`#{command.join(" ")}` failed:\n#{done.stderr}") unless done.exit_code.zero?
  end
end
